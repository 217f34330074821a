import { randomUUID } from 'node:crypto';
import { KitError } from '../../errors.ts';
import { addMetric } from '../../runtime/telemetry.ts';
import type { Letters } from '../letters.ts';
import { type Run, tally } from '../run.ts';
import { createTask, type Task } from '../task.ts';
import { fromBase64, toStored, toWire } from '../wire.ts';
import {
  covers,
  failureAt,
  isParked,
  type KeyRef,
  type KeyState,
  keyRefOf,
  type Parking,
  type StoredState,
  swapState,
  updateState,
} from './key-state.ts';
import type { PartitionState } from './partition.ts';
import { deleteQueue, readRecord, writeRecords } from './queue.ts';

export interface ParkContext {
  readonly run: Run;
  readonly parking: Parking;
  readonly partition: PartitionState;
  readonly letters: Letters;
  /** The latest timestamp in the partition's batch. */
  readonly newest: number;
}

/** The key's state is updated this often, so that a long queue is stored over several invocations if need be. */
const recordsPerStep = 100;

/**
 * Settles one key's `tasks` by storing them behind its failed record: the first of them if `failure` is
 * given, else the one that parked the key earlier. Tasks stay unsettled if the key turns out to be
 * released, or if it rejects.
 *
 * The order is records, state, letter. A crash between them leaves at worst a parked key without its
 * letter, which the redelivery writes.
 */
export async function parkTasks(
  context: ParkContext,
  tasks: readonly Task[],
  failure?: { readonly error: unknown },
): Promise<void> {
  const { run, parking, partition } = context;
  const first = tasks[0] as Task;
  const ref = keyRefOf(first.wire);
  let known = partition.keys.get(ref.hash);
  let position = 0;
  let problem: KitError | undefined;

  while (!problem) {
    while (position < tasks.length && covers(known?.state, (tasks[position] as Task).wire)) position++;
    if (position === tasks.length) break;
    const opening = !isParked(known?.state);
    if (opening && !(failure && position === 0)) break;
    const base = opening ? newState(first, failure?.error) : (known as StoredState).state;
    const step = tasks.slice(position, position + Math.min(recordsPerStep, room(context, opening)));
    if (step.length === 0) problem = fullError(context, ref);
    else if (!opening && (step[0] as Task).wire.offset <= base.through) problem = rewoundError(ref);
    else known = await append(context, ref, known, base, step);
  }

  if (known && position > 0) await ensureLetter(run, parking, context.letters, ref, known, first, failure);
  for (const task of tasks.slice(0, position)) task.settled = true;
  if (problem) throw problem;
}

function newState({ wire, attempts }: Task, error: unknown): KeyState {
  return {
    key: fromBase64(wire.key)?.toString('base64', 0, 256) ?? null,
    queue: randomUUID(),
    next: wire.offset,
    through: -1,
    count: 0,
    newest: 0,
    parkedAt: Date.now(),
    failure: failureAt(wire.offset, error, attempts),
  };
}

/** Gives the state that is stored afterwards, with `step` in it unless the key was released meanwhile. */
async function append(
  { run, parking, partition, newest }: ParkContext,
  ref: KeyRef,
  known: StoredState | undefined,
  base: KeyState,
  step: readonly Task[],
): Promise<StoredState | undefined> {
  const deadline = run.timing.writes;
  const opening = base.count === 0;
  const through = (step.at(-1) as Task).wire.offset;
  const extend = (state: KeyState): KeyState => ({
    ...state,
    through,
    count: state.count + step.length,
    newest: Math.max(state.newest, newest, Date.now()),
  });
  partition.used.records += step.length;
  partition.used.keys += Number(opening);

  await writeRecords(
    parking.table,
    base.queue,
    base.through,
    step.map(({ wire }) => toStored(wire)),
    deadline,
  );
  const untouched = (state: KeyState): boolean =>
    isParked(state) && state.queue === base.queue && state.through === base.through;
  const stored = opening
    ? (await swapState(parking, ref, known, extend(base), deadline)).stored
    : await updateState(
        parking,
        ref,
        known,
        (state) => (untouched(state) ? extend(state) : undefined),
        deadline,
      );

  const sameQueue = stored?.state.queue === base.queue;
  if (sameQueue && stored.state.through >= through) {
    if (opening) addMetric('KeysParked');
    for (const task of step.slice(Number(opening))) tally(run, 'parked', task);
    return stored;
  }
  partition.used.records -= step.length;
  partition.used.keys -= Number(opening);
  if (!sameQueue || !isParked(stored.state)) await deleteQueue(parking.table, base.queue, deadline);
  return stored;
}

async function ensureLetter(
  run: Run,
  parking: Parking,
  letters: Letters,
  ref: KeyRef,
  known: StoredState,
  first: Task,
  failure: { readonly error: unknown } | undefined,
): Promise<void> {
  const { state } = known;
  if (!isParked(state) || state.letter !== undefined) return;
  const { offset, attempts, error } = state.failure;
  const deadline = run.timing.writes;
  if (failure && first.wire.offset === offset) await letters.write(first, failure.error, parking.tableName);
  else {
    const record = await readRecord(parking.table, state.queue, offset, deadline);
    // A drain has handled it since.
    if (!record) return;
    await letters.write({ ...createTask(toWire(record), first.binding), attempts }, error, parking.tableName);
  }
  const note = (now: KeyState): KeyState | undefined =>
    now.queue === state.queue && isParked(now) && now.letter === undefined
      ? { ...now, letter: offset }
      : undefined;
  await updateState(parking, ref, known, note, deadline);
}

function caps({ run }: ParkContext): { maxKeys: number; maxRecords: number } {
  const { maxKeys = 1000, maxRecords = 100_000 } = run.consumer.options.parking ?? {};
  return { maxKeys, maxRecords };
}

function room(context: ParkContext, opening: boolean): number {
  const { maxKeys, maxRecords } = caps(context);
  const { used } = context.partition;
  return opening && used.keys >= maxKeys ? 0 : Math.max(0, maxRecords - used.records);
}

function fullError(context: ParkContext, { topic, partition }: KeyRef): KitError {
  const { maxKeys, maxRecords } = caps(context);
  const { used } = context.partition;
  return new KitError(
    'PARKING_FULL',
    `Parking is full for ${topic}-${partition}, with ${used.keys} of ${maxKeys} keys and ${used.records} of ${maxRecords} records. Replay or discard its dead letters, or raise parking.maxKeys or parking.maxRecords.`,
    { retriable: true },
  );
}

function rewoundError({ topic, partition }: KeyRef): KitError {
  return new KitError(
    'STORE_FAILED',
    `A new record of a parked key has an offset that ${topic}-${partition} used before, so the topic was probably created anew. Drain or release its parked keys first.`,
  );
}
