import { randomUUID } from 'node:crypto';
import { KitError } from '../../errors.ts';
import { addMetric, kitLogger } from '../../runtime/telemetry.ts';
import { coordinatesOf } from '../call.ts';
import { asKitError } from '../errors.ts';
import type { Replayer } from '../replayer.ts';
import type { Task } from '../task.ts';
import { toWire } from '../wire.ts';
import {
  failureAt,
  isParked,
  type KeyRef,
  type KeyState,
  type Parking,
  type StoredState,
  updateState,
} from './key-state.ts';
import { deleteItems, deleteQueue, missingRecord, readRecords } from './queue.ts';

export interface DrainRequest {
  readonly ref: KeyRef;
  readonly known: StoredState;
  /** The offset of the record whose letter the caller holds. */
  readonly letter?: number | undefined;
  /** The offset of a failed record to give up unhandled. */
  readonly discard?: number | undefined;
}

export type DrainResult =
  | { readonly status: 'released' }
  /** The record at `offset` failed, and it has a letter. */
  | { readonly status: 'failed'; readonly offset: number; readonly error: unknown }
  | { readonly status: 'unfinished'; readonly error: KitError };

/**
 * Handles a parked key's stored records in order, under a lease that keeps a second drain out. The write
 * that takes the last record off the queue also releases the key. Never rejects.
 */
export async function drainKey(
  replayer: Replayer,
  parking: Parking,
  request: DrainRequest,
): Promise<DrainResult> {
  const { run, letters } = replayer;
  const { writes, end } = run.timing;
  const { queue } = request.known.state;
  const owner = randomUUID();
  let stored: StoredState | undefined = request.known;

  const stillParked = (state = stored?.state): boolean => isParked(state) && state?.queue === queue;
  const owned = (state = stored?.state): boolean => stillParked(state) && state?.lease?.owner === owner;
  const update = async (
    change: (state: KeyState) => KeyState | undefined,
    deadline = writes,
  ): Promise<void> => {
    stored = await updateState(parking, request.ref, stored, change, deadline);
  };

  const position = (): number => (stored as StoredState).state.next;
  const advance = (offset: number): Promise<void> =>
    update((state) => (owned(state) && state.next <= offset ? advanced(state, offset) : undefined));

  /** A record that is gone from the table stops the drain, until it is given up like a failed one. */
  async function passOver(offset: number): Promise<undefined> {
    if (offset === request.discard) return void (await advance(offset));
    const error = missingRecord(offset);
    await update((state) => (owned(state) ? { ...state, failure: failureAt(offset, error, 0) } : undefined));
    throw error;
  }

  async function fail(task: Task, error: unknown): Promise<DrainResult> {
    const { offset } = task.wire;
    const failure = failureAt(offset, error, task.attempts);
    await update((state) => (owned(state) ? { ...state, failure } : undefined));
    if (!owned()) return busy();
    if (offset !== request.letter && offset !== stored?.state.letter)
      await letters.write(task, error, parking.tableName);
    await update((state) => (owned(state) ? { ...state, letter: offset, lease: undefined } : undefined));
    return { status: 'failed', offset, error };
  }

  /** Undefined once it has reached the end that it knew of. More may have been parked since. */
  async function drainKnownRecords({ next, through, failure }: KeyState): Promise<DrainResult | undefined> {
    for await (const { record, previous, keys } of readRecords(parking.table, queue, next, through, writes)) {
      const { offset } = record;
      if (previous >= position()) return passOver(previous);
      const task = replayer.taskOf(toWire(record));
      if (offset === request.discard && offset === failure.offset) {
        kitLogger().warn('A parked record was discarded', coordinatesOf(task));
      } else {
        const outcome = await replayer.handle(task);
        if (outcome.status === 'failed') return fail(task, outcome.error);
        if (outcome.status === 'stalled') return { status: 'unfinished', error: outcome.error };
      }
      await advance(offset);
      if (!owned()) return undefined;
      await deleteItems(parking.table, keys, writes);
    }
    return position() <= through ? passOver(through) : undefined;
  }

  try {
    const lease = { owner, until: Math.ceil(end.at) };
    await update((state) =>
      stillParked(state) && (state.lease?.until ?? 0) < Date.now() ? { ...state, lease } : undefined,
    );
    while (owned()) {
      const result = await drainKnownRecords((stored as StoredState).state);
      if (result) return result;
    }
    if (stillParked()) return busy();
    addMetric('KeysReleased');
    await deleteQueue(parking.table, queue, writes);
    return { status: 'released' };
  } catch (error) {
    return { status: 'unfinished', error: asKitError(error) };
  } finally {
    // If this fails too, the lease runs out with the invocation.
    await update((state) => (owned(state) ? { ...state, lease: undefined } : undefined), end).catch(() => {});
  }
}

function advanced(state: KeyState, offset: number): KeyState {
  if (offset < state.through) return { ...state, next: offset + 1, count: Math.max(1, state.count - 1) };
  return { ...state, next: offset + 1, count: 0, lease: undefined, releasedAt: Date.now() };
}

function busy(): DrainResult {
  const message = 'Another replay is draining this key. Try again when it has ended.';
  return { status: 'unfinished', error: new KitError('REPLAY_FAILED', message, { retriable: true }) };
}
