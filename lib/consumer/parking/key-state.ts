import { createHash, randomUUID } from 'node:crypto';
import { type LetterError, letterError } from '../../dead-letter/letter.ts';
import { type Deadline, deadlineError, remainingMs } from '../../runtime/deadline.ts';
import { fromBase64, type WireRecord } from '../wire.ts';
import { type Item, type ItemKey, itemVersion, type ParkingTable, readBody } from './table.ts';

/** One consumer group's share of a parking table. */
export interface Parking {
  readonly table: ParkingTable;
  readonly tableName: string;
  readonly group: string;
}

export interface KeyRef {
  readonly topic: string;
  readonly partition: number;
  /** Of the key's bytes, or `none` for the partition's keyless records. */
  readonly hash: string;
}

/**
 * The one item that decides a key's fate. Parking and draining both change it by compare-and-set, so a new
 * record either joins the queue before the drain ends or finds the key released.
 */
export interface KeyState {
  /** The first 256 bytes, as base64. */
  readonly key: string | null;
  /** Names the stored records. New each time the key is parked. */
  readonly queue: string;
  /** The stored records from this offset to `through` are waiting. */
  readonly next: number;
  readonly through: number;
  readonly count: number;
  /** No record up to `through` has a later timestamp. */
  readonly newest: number;
  readonly parkedAt: number;
  readonly failure: { readonly offset: number; readonly error: LetterError; readonly attempts: number };
  /** The offset of the latest record whose letter is known to be written. Earlier letters are stale. */
  readonly letter?: number | undefined;
  /** Held by the one invocation that is draining. */
  readonly lease?: { readonly owner: string; readonly until: number } | undefined;
  /** The item outlives the release, so that a redelivery does not run drained records again. */
  readonly releasedAt?: number | undefined;
}

export interface StoredState {
  readonly state: KeyState;
  readonly revision: string;
}

/** How long a released key and an unfinished batch are remembered. */
export const memoryMs = 3_600_000;

/** The message is cut short, because every batch of the partition reads it. */
export function failureAt(offset: number, thrown: unknown, attempts: number): KeyState['failure'] {
  const error = letterError(thrown);
  return { offset, error: { ...error, message: error.message.slice(0, 200) }, attempts };
}

export function keyRefOf({ topic, partition, key }: WireRecord): KeyRef {
  const bytes = fromBase64(key);
  return { topic, partition, hash: bytes ? createHash('sha256').update(bytes).digest('hex') : 'none' };
}

export const statePartitionKey = ({ group }: Parking): string => `state#${group}`;

export function stateKey(parking: Parking, { topic, partition, hash }: KeyRef): ItemKey {
  return { pk: statePartitionKey(parking), sk: `${topic}#${partition}#key#${hash}` };
}

/** Undefined for an item of another kind. */
export function readState(item: Item): (StoredState & { readonly ref: KeyRef }) | undefined {
  const [topic = '', partition, kind, hash = ''] = item.sk.split('#');
  if (kind !== 'key') return undefined;
  return {
    ref: { topic, partition: Number(partition), hash },
    state: readBody(item),
    revision: item.revision ?? '',
  };
}

export const isParked = (state: KeyState | undefined): boolean =>
  state !== undefined && state.releasedAt === undefined;

export const isForgotten = ({ releasedAt }: KeyState): boolean =>
  releasedAt !== undefined && Date.now() - releasedAt > memoryMs;

/** Whether the record was handled or stored before. The timestamp tells apart a topic that was created anew. */
export function covers(state: KeyState | undefined, { offset, timestamp }: WireRecord): boolean {
  return state !== undefined && offset <= state.through && timestamp <= state.newest && !isForgotten(state);
}

export async function getState(
  parking: Parking,
  ref: KeyRef,
  deadline: Deadline,
): Promise<StoredState | undefined> {
  const item = await parking.table.get(stateKey(parking, ref), deadline);
  return item && readState(item);
}

/** Writes `state` if the item is still `known`. Either way it gives what is stored now. */
export async function swapState(
  parking: Parking,
  ref: KeyRef,
  known: StoredState | undefined,
  state: KeyState,
  deadline: Deadline,
): Promise<{ readonly swapped: boolean; readonly stored: StoredState | undefined }> {
  if (remainingMs(deadline) === 0) throw deadlineError(deadline, 'updating a parked key');
  const revision = randomUUID();
  const item = {
    ...stateKey(parking, ref),
    version: itemVersion,
    body: JSON.stringify(state),
    revision,
    expiration: state.releasedAt && Math.ceil((state.releasedAt + memoryMs) / 1000),
  };
  if (await parking.table.put(item, known?.revision ?? null, deadline))
    return { swapped: true, stored: { state, revision } };
  // A request that was sent twice fails its own condition.
  const stored = await getState(parking, ref, deadline);
  return { swapped: stored?.revision === revision, stored };
}

/** Applies `change` until it is stored or gives undefined. It may be applied to its own result. */
export async function updateState(
  parking: Parking,
  ref: KeyRef,
  known: StoredState | undefined,
  change: (state: KeyState) => KeyState | undefined,
  deadline: Deadline,
): Promise<StoredState | undefined> {
  for (let current = known; ; ) {
    const changed = current && change(current.state);
    if (!changed) return current;
    const { swapped, stored } = await swapState(parking, ref, current, changed, deadline);
    if (swapped) return stored;
    current = stored;
  }
}
