import { fileURLToPath } from 'node:url';
import { readOutputs } from '../../lib/cdk/outputs.ts';
import { structuredLog } from '../../lib/local/describe.ts';
import type { LocalEvent } from '../../lib/local/events.ts';
import { invokeForResult } from '../../lib/local/functions/function.ts';
import { type LocalRunOptions, startLocalRun } from '../../lib/local/run.ts';

export const repositoryRoot = fileURLToPath(new URL('../..', import.meta.url));

export type Pipeline = Awaited<ReturnType<typeof startPipeline>>;

/** A synthesized app on a broker of its own: by default, the one in cdk.json. */
export async function startPipeline(options: Partial<LocalRunOptions> = {}) {
  const events: LocalEvent[] = [];
  const run = await startLocalRun({
    projectDir: repositoryRoot,
    ...options,
    report: (event) => events.push(event),
  });
  const from = (name: string) =>
    events.filter((event) => 'source' in event && event.source === `${name}/Function`);

  /** By the name of its construct. */
  function functionOf(name: string) {
    const described = Object.values(readOutputs(run.outputs)).flat();
    return run.functions.get(described.find((output) => output.name === name).functionName)!;
  }

  return {
    run,
    functionOf,
    credentialsOf: (name: string) => run.roles.credentialsOf(functionOf(name).config.roleArn),
    notices: () => events.flatMap((event) => (event.type === 'notice' ? [event.text] : [])),
    /** A construct's structured log entries with this message. */
    logged: (name: string, message: string): any[] =>
      from(name)
        .map((event) => (event.type === 'log' ? structuredLog(event.text) : undefined))
        .filter((entry) => entry?.message === message),
    output: (name: string) =>
      from(name)
        .flatMap((event) => (event.type === 'log' ? [event.text] : []))
        .join('\n'),
    /** The invocations that a consumer got from its mapping. */
    batches: (name: string) =>
      from(name)
        .filter((event) => event.type === 'invocation')
        .filter(({ request }) => request.startsWith('{"eventSource"')),
    async post(topic: string, records: object[]) {
      const response = await fetch(`${run.url}/topics/${topic}`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ records }),
      });
      return { status: response.status, ...((await response.json()) as any) };
    },
    replay: (request: object = {}) => invokeForResult<any>(functionOf('Replay'), request),
  };
}
