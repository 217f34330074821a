import { type CommandReply, type ConsumerCommand, commandMark } from '../consumer/commands.ts';
import { lazySdk } from '../dead-letter/aws-storage.ts';
import { isObject } from '../dead-letter/envelope.ts';
import type { LetterError } from '../dead-letter/letter.ts';
import { KitError, messageOf } from '../errors.ts';
import { type Deadline, remainingMs } from '../runtime/deadline.ts';
import { defineService, perEnvironment } from '../runtime/environment.ts';
import { namedExports } from '../runtime/named-exports.ts';
import type { ReplaySource } from './sources.ts';
import { fixIfWaking } from './waking.ts';

/** Lambda's synchronous Invoke. It rejects if the function could not be invoked at all. */
export interface Functions {
  invoke(name: string, payload: string, deadline: Deadline): Promise<{ failed: boolean; payload: string }>;
}

export const functionsService = defineService<Functions>('functions');

const functions = perEnvironment(() => functionsService.substitute() ?? lambdaFunctions());

function lambdaFunctions(): Functions {
  const call = lazySdk(async () => {
    const { LambdaClient, InvokeCommand } = namedExports(await import('@aws-sdk/client-lambda'));
    return { client: new LambdaClient(), InvokeCommand };
  });
  return {
    invoke: (FunctionName, Payload, deadline) =>
      call(`invoking ${FunctionName}`, deadline, async ({ client, InvokeCommand }, options) => {
        const reply = await client.send(new InvokeCommand({ FunctionName, Payload }), options);
        return {
          failed: reply.FunctionError !== undefined,
          payload: reply.Payload?.transformToString() ?? '',
        };
      }),
  };
}

type Unmarked<Command> = Command extends unknown ? Omit<Command, keyof typeof commandMark | 'group'> : never;

/** A connection that is silent for longer may be dropped by a NAT gateway or a VPC endpoint. */
const longestBudgetMs = 300_000;

/** The consumer answers early enough for its reply to get back. */
export const budgetWithin = (deadline: Deadline): number => remainingMs(deadline) * 0.9;

/**
 * Sends a command to the source's own function. Rejects with `HANDLER_FAILED` if the function ran and
 * failed, and with `REPLAY_FAILED` if it was not reached or is not a consumer.
 */
export async function askConsumer<Name extends ConsumerCommand['command']>(
  { functionName = '', group }: ReplaySource,
  command: Unmarked<ConsumerCommand> & { readonly command: Name },
  deadline: Deadline,
): Promise<CommandReply<Name>> {
  const budgetMs = Math.floor(Math.min(command.budgetMs ?? longestBudgetMs, longestBudgetMs));
  const request = JSON.stringify({ ...commandMark, ...command, group, budgetMs });
  const { failed, payload } = await functions()
    .invoke(functionName, request, deadline)
    .catch((cause) => {
      const reason = messageOf(cause).replace(/\.$/, '');
      const fix =
        fixIfWaking(cause?.name) ??
        'Check that it exists, is not throttled, and that replay has lambda:InvokeFunction and a route to Lambda.';
      throw new KitError('REPLAY_FAILED', `Could not invoke ${functionName}: ${reason}. ${fix}`, { cause });
    });
  const reply = parseReply(payload);
  if (failed) {
    const reason = typeof reply.errorMessage === 'string' ? reply.errorMessage : 'it gave no reason';
    throw new KitError('HANDLER_FAILED', `The function ${functionName} failed: ${reason}`);
  }
  if (reply.format !== commandMark.format) {
    throw new KitError(
      'REPLAY_FAILED',
      `The function ${functionName} did not answer as a consumer. Export the result of createConsumer as its handler, or return what that returns.`,
    );
  }
  return reply as unknown as CommandReply<Name>;
}

/** Whether a call that did not finish was draining a key until its time ran out. Any other got nowhere. */
export function wasAtWork(error: LetterError | undefined, askedAt: number): boolean {
  return error?.code === 'BATCH_INCOMPLETE' && Date.now() - askedAt > 200;
}

function parseReply(payload: string): Readonly<Record<string, unknown>> {
  try {
    const reply: unknown = JSON.parse(payload);
    return isObject(reply) ? reply : {};
  } catch {
    return {};
  }
}
