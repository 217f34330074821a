import { letterError } from '../dead-letter/letter.ts';
import { configError, KitError } from '../errors.ts';
import type { LambdaContext } from '../runtime/deadline.ts';
import { addMetric } from '../runtime/telemetry.ts';
import {
  type CommandReply,
  type ConsumerCommand,
  commandMark,
  type ParkedKey,
  type ParkedKeyCommand,
  type ParkedKeyReply,
} from './commands.ts';
import { createLetters, type Letters } from './letters.ts';
import { drainKey } from './parking/drain.ts';
import { getState, isParked } from './parking/key-state.ts';
import { parkedKeys, parseKeyId } from './parking/list.ts';
import { settleLetters } from './replay-letters.ts';
import { createReplayer } from './replayer.ts';
import { type Run, withRun } from './run.ts';
import type { Consumer } from './setup.ts';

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
  return withRun(consumer, context, { replayed: true, budgetMs }, async (run) => {
    const letters = createLetters(run);
    const reply = await answer(run, letters, command);
    await letters.announce();
    return reply;
  });
}

async function answer(run: Run, letters: Letters, command: ConsumerCommand): Promise<CommandReply> {
  const { parking } = run.consumer;
  switch (command.command) {
    case 'replay':
    case 'discard':
      if (!Array.isArray(command.letters)) throw invalid('it has no list of letters');
      return { ...commandMark, outcomes: await settleLetters(run, letters, command) };
    case 'drain':
    case 'release':
      return { ...commandMark, ...(await drainById(run, letters, command)) };
    case 'list-parked': {
      const keys: ParkedKey[] = [];
      for await (const key of parkedKeys(parking, run.timing.writes)) {
        if (keys.length >= (command.limit ?? 1000)) return { ...commandMark, keys, truncated: true };
        keys.push(key);
      }
      return { ...commandMark, keys, truncated: false };
    }
    case 'count-parked': {
      let count = 0;
      for await (const _ of parkedKeys(parking, run.timing.writes)) count++;
      addMetric('ParkedKeys', count);
      return { ...commandMark, parkedKeys: count };
    }
    default:
      throw invalid('its name is unknown');
  }
}

async function drainById(
  run: Run,
  letters: Letters,
  command: ParkedKeyCommand,
): Promise<Pick<ParkedKeyReply, 'status' | 'error'>> {
  const { parking, policy } = run.consumer;
  if (!parking) throw configError(`This consumer's onFailure is '${policy}', so it has no parked keys.`);
  const { ref, offset } = parseKeyId(command.id);
  const known = await getState(parking, ref, run.timing.writes);
  if (!known || !isParked(known.state)) return { status: 'released' };
  const discard = command.command === 'release' ? offset : undefined;
  const result = await drainKey(createReplayer(run, letters), parking, { ref, known, discard });
  return result.status === 'released' ? result : { status: result.status, error: letterError(result.error) };
}

function invalid(reason: string): KitError {
  return new KitError('INVALID_REQUEST', `The consumer cannot run this command: ${reason}.`);
}
