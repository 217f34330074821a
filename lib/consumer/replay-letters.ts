import { inParallel } from '../dead-letter/batches.ts';
import { recordFromJson } from '../dead-letter/envelope.ts';
import { letterError } from '../dead-letter/letter.ts';
import { KitError } from '../errors.ts';
import type { CommandOutcome, LettersCommand } from './commands.ts';
import type { Letters } from './letters.ts';
import { drainKey } from './parking/drain.ts';
import { getState, isParked, keyRefOf, type Parking } from './parking/key-state.ts';
import { readRecord } from './parking/queue.ts';
import { createReplayer, type Replayer } from './replayer.ts';
import type { Run } from './run.ts';
import { createTask, laneName, type Task } from './task.ts';
import { toWire } from './wire.ts';

interface HeldLetter {
  readonly index: number;
  readonly task: Task;
  readonly parkedIn: string | undefined;
}

const done: CommandOutcome = { status: 'done' };
const failed = (error: unknown): CommandOutcome => ({ status: 'failed', error: letterError(error) });
const deferred = (error: unknown): CommandOutcome => ({ status: 'deferred', error: letterError(error) });
const waitsBecause = (reason: string): CommandOutcome => deferred(new KitError('REPLAY_FAILED', reason));

/** Replays or discards letters, in parallel across keys and in offset order within one. */
export async function settleLetters(
  run: Run,
  letters: Letters,
  command: LettersCommand,
): Promise<CommandOutcome[]> {
  const { consumer } = run;
  const outcomes = new Array<CommandOutcome>(command.letters.length);
  const lanes = new Map<string, HeldLetter[]>();
  for (const [index, letter] of command.letters.entries()) {
    try {
      const wire = toWire(recordFromJson(letter?.record));
      const held = {
        index,
        task: createTask(wire, consumer.bindingOf(wire.topic)),
        parkedIn: letter.parkedIn,
      };
      const lane = laneName(held.task, consumer.ordering);
      if (!lanes.get(lane)?.push(held)) lanes.set(lane, [held]);
    } catch (error) {
      outcomes[index] = failed(error);
    }
  }

  const discard = command.command === 'discard';
  const keepsOrder = consumer.policy === 'park' || consumer.policy === 'block';
  await inParallel(lanes.values(), Math.min(consumer.concurrency, lanes.size), async (lane) => {
    const replayer = createReplayer(run, letters);
    const stopped = new Map<unknown, CommandOutcome>();
    for (const letter of lane.sort((a, b) => a.task.wire.offset - b.task.wire.offset)) {
      const { key } = letter.task.wire;
      const outcome = stopped.get(key) ?? (await settleLetter(replayer, letter, discard).catch(deferred));
      outcomes[letter.index] = outcome;
      if (outcome.status === 'deferred') stopped.set(key, outcome);
      else if (outcome.status === 'failed' && keepsOrder) {
        outcomes[letter.index] = { ...outcome, holdsKey: true };
        stopped.set(key, waitsBecause('An earlier record of its key failed.'));
      }
    }
  });
  return outcomes;
}

async function settleLetter(
  replayer: Replayer,
  letter: HeldLetter,
  discard: boolean,
): Promise<CommandOutcome> {
  const { parking } = replayer.run.consumer;
  const throughParking = parking && (await settleParked(replayer, parking, letter, discard));
  if (throughParking) return throughParking;
  if (discard) return done;
  const outcome = await replayer.handle(letter.task);
  if (outcome.status === 'failed') return failed(outcome.error);
  return outcome.status === 'stalled' ? deferred(outcome.error) : done;
}

/** Undefined if the parking table has nothing to do with the letter. */
async function settleParked(
  replayer: Replayer,
  parking: Parking,
  { task, parkedIn }: HeldLetter,
  discard: boolean,
): Promise<CommandOutcome | undefined> {
  const { offset } = task.wire;
  const { writes } = replayer.run.timing;
  const ref = keyRefOf(task.wire);
  const known = await getState(parking, ref, writes);

  if (parkedIn === parking.tableName) {
    // Such a letter is written only after its key is parked, so these can only mean that its record was drained.
    if (!known || !isParked(known.state) || offset < (known.state.letter ?? 0)) return done;
  } else {
    if (!known || !isParked(known.state) || offset < known.state.next) return undefined;
    const alsoStored =
      offset <= known.state.through && (await readRecord(parking.table, known.state.queue, offset, writes));
    if (!alsoStored)
      return discard ? done : waitsBecause('Its key is parked at an earlier record. Replay that one first.');
  }

  const result = await drainKey(replayer, parking, {
    ref,
    known,
    letter: offset,
    discard: discard ? offset : undefined,
  });
  if (result.status === 'unfinished') return deferred(result.error);
  if (result.status === 'released' || result.offset > offset) return done;
  return result.offset === offset
    ? failed(result.error)
    : waitsBecause('An earlier record of its key failed.');
}
