import { inParallel } from '../../dead-letter/batches.ts';
import { recordFromJson } from '../../dead-letter/envelope.ts';
import { letterError } from '../../dead-letter/letter.ts';
import { KitError } from '../../errors.ts';
import { groupBy } from '../../runtime/group-by.ts';
import type { CommandOutcome, LettersCommand } from '../commands.ts';
import { outOfTimeError } from '../errors.ts';
import { partitionName, toWire } from '../event/wire.ts';
import type { Invocation } from '../invocation.ts';
import { settledBy } from '../progress/note.ts';
import { keyOf, laneName, logRecord, Task } from '../task.ts';
import { drainKey } from './drain.ts';
import { type HeldLetter, locateLetter } from './locate-letter.ts';
import { runStored } from './run-stored.ts';

const done: CommandOutcome = { status: 'done' };
const failed = (error: unknown): CommandOutcome => ({ status: 'failed', error: letterError(error) });
const deferred = (error: unknown): CommandOutcome => ({ status: 'deferred', error: letterError(error) });
const waitsBecause = (reason: string): CommandOutcome => deferred(new KitError('REPLAY_FAILED', reason));
const behindFailure = (): CommandOutcome => waitsBecause('An earlier record of its key failed.');

/** Replays or discards letters, in parallel across keys and in the order of the log within one. */
export async function settleLetters(
  invocation: Invocation,
  command: LettersCommand,
): Promise<CommandOutcome[]> {
  const { consumer } = invocation;
  const outcomes = new Array<CommandOutcome>(command.letters.length);
  const discard = command.command === 'discard';
  const letters = command.letters.flatMap((letter, index) => {
    try {
      const wire = toWire(recordFromJson(letter?.record));
      return { ...letter, index, discard, task: new Task(wire, consumer.bindingOf(wire.topic)) };
    } catch (error) {
      outcomes[index] = failed(error);
      return [];
    }
  });
  const lease = { owner: command.id, dead: command.crashed };
  const wasSettled = settledByItsBatch(invocation);

  async function settleLetter(letter: HeldLetter): Promise<CommandOutcome> {
    const { task } = letter;
    if (letter.fromLambda && !discard && (await wasSettled(task))) return done;
    const place = await locateLetter(invocation, letter);
    if (typeof place !== 'object') {
      if (place === 'done' || discard) return done;
      if (place === 'behind')
        return waitsBecause('Its key is parked at an earlier record. Replay that one first.');
      const { count, outcome } = await runStored(invocation, [task]);
      if (count === 1) return done;
      if (outcome?.status !== 'failed') return deferred(outcome?.error ?? outOfTimeError());
      logRecord('warn', 'A replayed record failed', task, outcome.error);
      return failed(outcome.error);
    }
    const { position } = place;
    const held = { letter: position, edited: letter.edited ? task.wire : undefined };
    const result = await drainKey(invocation, {
      ...place,
      ...lease,
      ...held,
      discard: discard ? position : undefined,
    });
    if (result.status === 'unfinished') return deferred(result.error);
    if (result.status === 'released' || result.position > position) return done;
    return result.position === position ? failed(result.error) : behindFailure();
  }

  const keepsOrder = consumer.policy === 'park' || consumer.policy === 'block';
  const lanes = groupBy(letters, ({ task }) => laneName(task, consumer.ordering));
  await inParallel([...lanes.values()], consumer.concurrency, async (lane) => {
    const stopped = new Map<unknown, CommandOutcome>();
    for (const letter of lane.sort((a, b) => a.task.wire.offset - b.task.wire.offset)) {
      const key = keyOf(letter.task);
      const outcome = stopped.get(key) ?? (await settleLetter(letter).catch(deferred));
      outcomes[letter.index] = outcome;
      if (outcome.status === 'deferred') stopped.set(key, outcome);
      else if (outcome.status === 'failed' && keepsOrder) {
        outcomes[letter.index] = { ...outcome, holdsKey: true };
        stopped.set(key, behindFailure());
      }
    }
  });
  return outcomes;
}

/** A failure record holds a whole batch, with the records that the batch had settled before Lambda gave up. */
function settledByItsBatch({ consumer, timing }: Invocation): (task: Task) => Promise<boolean> {
  const byPartition = new Map<string, Promise<((task: Task) => boolean)[]>>();
  const read = async ({ wire }: Task) => {
    const notes = await consumer.progressBucket?.ofFailedBatches(wire, timing.handlers);
    return (notes ?? []).map(({ done }) => settledBy({ done }));
  };
  return async (task) => {
    const proofs = byPartition.get(partitionName(task.wire)) ?? read(task);
    byPartition.set(partitionName(task.wire), proofs);
    return (await proofs).some((proves) => proves(task));
  };
}
