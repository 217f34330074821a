import { letterError } from '../../dead-letter/letter.ts';
import { configError, KitError } from '../../errors.ts';
import type { LambdaContext } from '../../runtime/deadline.ts';
import { addMetric } from '../../runtime/telemetry.ts';
import {
  type Answer,
  type CommandReply,
  type ConsumerCommand,
  commandMark,
  type ParkedKeyCommand,
} from '../commands.ts';
import { asKitError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { getKey, isParked } from '../parking/key-state.ts';
import { groupItems } from '../parking/layout.ts';
import { sweptItems } from '../parking/strays.ts';
import { retryDue } from '../recovery/retry-due.ts';
import type { Consumer } from '../setup.ts';
import { withInvocation } from '../with-invocation.ts';
import { drainKey } from './drain.ts';
import { describeStored, parseKeyId } from './parked-keys.ts';
import { settleLetters } from './replay-letters.ts';
import { askToSkip, consumerStatus, locateRecord } from './status.ts';

export function isCommand(event: unknown): event is ConsumerCommand {
  return (event as ConsumerCommand | undefined)?.format === commandMark.format;
}

export async function runCommand(
  consumer: Consumer,
  command: ConsumerCommand,
  context: LambdaContext,
): Promise<CommandReply> {
  if (command.version !== commandMark.version) {
    throw invalid(
      `it has version ${command.version}. Deploy the replay function and the consumer from one release`,
    );
  }
  if (command.group !== undefined && command.group !== consumer.group) {
    throw configError(
      `The command is for group "${command.group}", and this consumer's group is "${consumer.group}".`,
    );
  }
  const { budgetMs } = command;
  if (budgetMs !== undefined && !Number.isFinite(budgetMs)) throw invalid('budgetMs is not a number');
  const run = (invocation: Invocation) =>
    answer(invocation, command).catch((error) => Promise.reject(asKitError(error)));
  return { ...commandMark, ...(await withInvocation(consumer, context, run, command)) };
}

async function answer(invocation: Invocation, command: ConsumerCommand): Promise<Answer> {
  switch (command.command) {
    case 'replay':
    case 'discard':
      if (!Array.isArray(command.letters)) throw invalid('it has no list of letters');
      return { outcomes: await settleLetters(invocation, command) };
    case 'drain':
    case 'release':
      return drainById(invocation, command);
    case 'list-parked': {
      const { limit = 1000 } = command;
      const { keys, records } = describeStored(invocation.consumer, await groupItems(invocation.parking));
      return {
        keys: keys.slice(0, limit),
        ...(records.length > 0 && { records: records.slice(0, limit) }),
        truncated: Math.max(keys.length, records.length) > limit,
      };
    }
    case 'count-parked': {
      const items = await sweptItems(invocation.parking);
      const { length } = describeStored(invocation.consumer, items).keys.filter(
        ({ nextRetryAt }) => !nextRetryAt,
      );
      addMetric('ParkedKeys', length);
      return { parkedKeys: length };
    }
    case 'recover':
      return retryDue(invocation);
    case 'status':
      return { status: await consumerStatus(invocation) };
    case 'skip':
      return { asked: await askToSkip(invocation, command) };
    case 'locate':
      return { found: await locateRecord(invocation, command) };
    default:
      throw invalid('its name is unknown');
  }
}

async function drainById(invocation: Invocation, { command, id }: ParkedKeyCommand): Promise<Answer> {
  const { parking, consumer } = invocation;
  if (!parking)
    throw configError(`This consumer's onFailure is '${consumer.policy}', so it has no parked keys.`);
  const { ref, position } = parseKeyId(id);
  const key = await getKey(parking, ref);
  const discard = command === 'release' ? position : undefined;
  const result = key && isParked(key.state) && (await drainKey(invocation, { parking, key, discard }));
  if (!result || result.status === 'released') return { status: 'released' };
  return { status: result.status, error: letterError(result.error), drained: result.drained };
}

function invalid(reason: string): KitError {
  return new KitError('INVALID_REQUEST', `The consumer cannot run this command: ${reason}.`);
}
