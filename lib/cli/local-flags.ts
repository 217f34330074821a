import { describeEvent } from '../local/describe.ts';
import type { LocalEvent } from '../local/events.ts';
import type { LocalRunOptions } from '../local/run.ts';
import { type Flags, type FlagValues, type Output, UsageError } from './command.ts';
import { safeText } from './terminal.ts';

/** The flags that `dev` and `tour` share. */
export const localFlags = {
  app: {
    type: 'string',
    short: 'a',
    value: 'COMMAND',
    description: 'Runs the CDK app. Default: "app" in cdk.json.',
  },
  context: {
    type: 'list',
    short: 'c',
    value: 'KEY=VALUE',
    description: 'Sets CDK context. May be repeated.',
  },
  'kafka-version': {
    type: 'string',
    value: 'VERSION',
    description: '3.9, 4.0 or 4.1. Default: MSK_KIT_KAFKA_VERSION, else 4.1.',
  },
} as const satisfies Flags;

export function localOptions(flags: FlagValues<typeof localFlags>): LocalRunOptions {
  const context = flags.context.map((pair) => {
    const [, key, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw new UsageError(`--context takes KEY=VALUE, not "${pair}".`);
    return [key, value];
  });
  return {
    projectDir: process.cwd(),
    app: flags.app,
    context: Object.fromEntries(context),
    kafka: { version: flags['kafka-version'] },
  };
}

export function printEvent(output: Output, event: LocalEvent): void {
  const text = describeEvent(event);
  if (text) output.note(safeText(text));
}
