import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readOutputs } from '../../lib/cdk/outputs.ts';
import { localRegion } from '../../lib/local/account.ts';
import { structuredLog } from '../../lib/local/describe.ts';
import { writeDevState } from '../../lib/local/dev-state.ts';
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

  /** The variables with which a program reaches the local AWS as this role. */
  function variablesOf(roleArn: string) {
    const { accessKeyId, secretAccessKey, sessionToken } = run.roles.credentialsOf(roleArn);
    return {
      AWS_ENDPOINT_URL: run.aws.endpoint,
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_SESSION_TOKEN: sessionToken!,
    };
  }

  return {
    run,
    variablesOf,
    /** Lets `msk-kit` find the run from `cwd`, as `msk-kit dev` would. */
    announceIn(cwd: string) {
      const { brokers, iamBrokers, kafka, aws, roles, outputs } = run;
      writeDevState(cwd, {
        ...{ version: 1, pid: process.pid, brokers, iamBrokers, outputs },
        caFile: kafka.caFile,
        awsEndpoint: aws.endpoint,
        region: localRegion,
        credentials: roles.credentialsOf(roles.developer.arn),
      });
    },
    /** Options for `msk-kit` on a laptop with a role of the app, its outputs, and no route to its brokers. */
    asRole(label: string, cwd: string) {
      const { roles, outputs, iamBrokers } = run;
      writeFileSync(join(cwd, 'far.json'), JSON.stringify(outputs).replaceAll(iamBrokers, '127.0.0.1:9'));
      const { arn } = roles.all().find((role) => role.label === label)!;
      return { cwd, env: { MSK_KIT_OUTPUTS_FILE: 'far.json', ...variablesOf(arn) } };
    },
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
