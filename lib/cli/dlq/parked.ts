import type { ParkedKeyReport, ParkedReport } from '../../replay/request.ts';
import { defineCommand, exitCodes, UsageError, yesFlag } from '../command.ts';
import { appFlags, findApp } from '../target.ts';
import { safeText } from '../terminal.ts';
import { paragraphs, parkedTable, problemLines } from './display.ts';
import { type ReplayFunction, replayFunctions } from './replay-function.ts';

export const sourceFlags = {
  source: { type: 'string', value: 'NAME', description: 'One producer or consumer (default: all)' },
  ...appFlags,
} as const;

export async function listParked(functions: readonly ReplayFunction[], source: string | undefined) {
  const reports = await Promise.all(
    functions.map((replay) => replay.invoke<ParkedReport>({ action: 'parked', source })),
  );
  return {
    keys: reports.flatMap(({ keys }) => keys),
    truncated: reports.some(({ truncated }) => truncated),
    problems: reports.flatMap(({ problems }) => problems),
  };
}

export const parked = defineCommand({
  description: 'Lists the keys whose records wait behind a dead letter.',
  flags: sourceFlags,
  async run({ flags, output }) {
    const found = await listParked(replayFunctions(findApp(flags, output), flags.source), flags.source);
    const { keys, truncated, problems } = found;
    const none = problems.length === 0 && 'No parked keys.';
    output.result(
      found,
      paragraphs(keys.length > 0 ? parkedTable(keys, truncated) : none, problemLines(problems)),
    );
    return problems.length > 0 ? exitCodes.failed : exitCodes.ok;
  },
});

const unparking = (action: 'drain' | 'release', description: string) =>
  defineCommand({
    description,
    args: ['ID'],
    flags: {
      ...sourceFlags,
      source: { type: 'string', value: 'NAME', description: 'The consumer that parked the key (required)' },
      ...yesFlag,
    },
    async run({ args, flags, output, signal }) {
      const id = args[0] as string;
      const { source } = flags;
      if (!source) throw new UsageError('--source is missing. `msk-kit dlq parked` shows it beside the id.');
      const app = findApp(flags, output);
      const replay = replayFunctions(app, source)[0] as ReplayFunction;
      if (action === 'release') {
        await output.confirm(
          `Give up the failed record of key ${safeText(id)} for good, in ${app.label}?`,
          flags.yes,
        );
      }
      let report = await replay.invoke<ParkedKeyReport>({ action, source, id });
      // Only the first request may give a record up; a later one could meet another failed record.
      while (report.status === 'unfinished' && !signal.aborted) {
        output.progress('Handling the records that waited');
        report = await replay.invoke({ action: 'drain', source, id });
      }
      const outcomes = {
        released: 'The key flows again.',
        failed: `The key stays parked, since a record failed: ${safeText(report.error?.message ?? '')}`,
        unfinished: 'Stopped with records still waiting. Run `msk-kit dlq drain` to go on.',
      };
      output.result({ ...report, action }, outcomes[report.status]);
      return { released: exitCodes.ok, failed: exitCodes.failed, unfinished: exitCodes.interrupted }[
        report.status
      ];
    },
  });

export const drain = unparking('drain', "Retries a parked key's failed record, then those behind it.");
export const release = unparking(
  'release',
  "Gives up a parked key's failed record, then handles those behind it.",
);
