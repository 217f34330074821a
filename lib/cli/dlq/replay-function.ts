import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import type { ReplayOutput } from '../../cdk/outputs.ts';
import { configError, KitError, messageOf } from '../../errors.ts';
import type { ReplayRequest } from '../../replay/request.ts';
import { fixIfWaking } from '../../replay/waking.ts';
import { backoffMs } from '../../runtime/deadline.ts';
import { UsageError } from '../command.ts';
import type { App } from '../target.ts';

export interface ReplayFunction {
  readonly name: string;
  readonly sources: readonly string[];
  invoke<Report>(request: ReplayRequest): Promise<Report>;
}

/** Lambda's longest invocation, and a margin. */
const longestInvocationMs = 16 * 60_000;
const throttledAttempts = 6;

const fixes: Readonly<Record<string, string>> = {
  AccessDeniedException: 'Allow lambda:InvokeFunction on it.',
  ResourceNotFoundException:
    'Check that your credentials are for its account, and that the outputs file is current.',
  TooManyRequestsException: 'It is busy with another run. Try again when that ends.',
  CredentialsProviderError: 'Sign in to AWS, or set AWS_PROFILE.',
  ExpiredTokenException: 'Sign in to AWS again.',
  UnrecognizedClientException: 'Sign in to AWS again.',
};

function connect({ name, sources, functionName, region }: ReplayOutput, { dev }: App): ReplayFunction {
  // The SDK must not retry: a replay whose answer was lost may still be running.
  const client = new LambdaClient({
    region,
    maxAttempts: 1,
    ...(dev && { endpoint: dev.awsEndpoint, credentials: { ...dev.credentials } }),
  });

  async function send(request: ReplayRequest) {
    for (let attempt = 1; ; attempt++) {
      try {
        const command = new InvokeCommand({ FunctionName: functionName, Payload: JSON.stringify(request) });
        return await client.send(command, { abortSignal: AbortSignal.timeout(longestInvocationMs) });
      } catch (cause) {
        const kind = (cause as Error).name;
        if (kind !== 'TooManyRequestsException' || attempt === throttledAttempts) {
          const reason = messageOf(cause).replace(/\.$/, '');
          const fix = fixes[kind] ?? fixIfWaking(kind) ?? 'If it had started, it may still be running.';
          throw new KitError('REPLAY_FAILED', `Could not invoke ${functionName}: ${reason}. ${fix}`, {
            cause,
          });
        }
        await sleep(backoffMs(attempt, 250, 4000));
      }
    }
  }

  return {
    name,
    sources,
    async invoke(request) {
      const { FunctionError, Payload } = await send(request);
      const answer = JSON.parse(Payload?.transformToString() || 'null');
      if (!FunctionError && typeof answer?.action === 'string') return answer;
      const reason =
        answer?.errorMessage ?? 'it gave no report. Check that its handler is createReplayHandler().';
      throw new KitError('REPLAY_FAILED', `${functionName} failed: ${reason}`);
    },
  };
}

/** The app's replay functions, or the one that serves `source`. */
export function replayFunctions(app: App, source?: string): ReplayFunction[] {
  const { replays } = app.deployment;
  if (replays.length === 0)
    throw configError(`There is no DeadLetterReplay in ${app.label}. Add one to the stack.`);
  if (source === undefined) return replays.map((replay) => connect(replay, app));
  const serving = replays.find(({ sources }) => sources.includes(source));
  if (serving) return [connect(serving, app)];
  const known = replays.flatMap(({ sources }) => sources).join(', ');
  throw new UsageError(`There is no source "${source}". The sources are: ${known}.`);
}
