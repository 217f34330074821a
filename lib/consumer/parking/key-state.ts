import { createHash, randomUUID } from 'node:crypto';
import type { LetterError } from '../../dead-letter/letter.ts';
import { clockNow } from '../../runtime/environment.ts';
import { briefError } from '../errors.ts';
import { fromBase64, type PartitionRef, type WireRecord } from '../event/wire.ts';
import { memoryMs } from '../progress/note.ts';
import type { Retry } from '../recovery/rules.ts';
import { givenId, type Task } from '../task.ts';
import { itemKey, parseSortKey, version1Key, versionAt } from './layout.ts';
import { type Item, type ItemKey, type Parking, readBody, replaceItem, untidy } from './table.ts';

export interface KeyRef extends PartitionRef {
  /** Of the key's bytes, or `none` for the partition's keyless records. */
  readonly hash: string;
  /** It names one record that retries alone, and `hash` is that record's fingerprint. */
  readonly alone?: boolean | undefined;
}

/**
 * The one item that decides a key's fate. Parking and draining both change it by compare-and-set, so a new
 * record either joins the queue before the drain ends or finds the key released.
 *
 * A record's position in the queue is its offset plus `shift`.
 */
export interface KeyState {
  /** The first 256 bytes, as base64. */
  readonly key: string | null;
  /** Names the stored records. New each time the key is parked. */
  readonly queue: string;
  /** The stored records from this position to `through` are waiting. */
  readonly next: number;
  readonly through: number;
  readonly count: number;
  /** Raised when offsets go back, as after a rewind or on a new topic, so that positions never do. Default: 0. */
  readonly shift?: number | undefined;
  /** The fingerprints of the key's latest records that are stored or handled. Version 1 had none. */
  readonly recent?: readonly string[] | undefined;
  /** Version 1 only: no record up to `through` has a later timestamp. */
  readonly newest?: number | undefined;
  readonly parkedAt: number;
  readonly failure: KeyFailure;
  /** Set while recovery looks after the key. Without it, the key needs a person. */
  readonly retry?: Retry | undefined;
  /** The position of the latest record whose letter is known to be written. */
  readonly letter?: number | undefined;
  /** Held by the one invocation that is draining. */
  readonly lease?: { readonly owner: string; readonly until: number } | undefined;
  /** Drains in a row that died without getting further. */
  readonly crashes?: number | undefined;
  /** The item outlives the release, so that a redelivery does not run drained records again. */
  readonly releasedAt?: number | undefined;
}

export interface KeyFailure {
  readonly offset: number;
  /** Default: the offset. */
  readonly position?: number | undefined;
  readonly eventId?: string | undefined;
  readonly error: LetterError;
  readonly attempts: number;
}

/** A key's place in the table, and its state as it was last seen there. */
export interface Key<State = KeyState | undefined> {
  readonly ref: KeyRef;
  readonly state: State;
  /** With the revision that a change must find. */
  readonly item: ItemKey & Pick<Item, 'revision'>;
}

export type StoredKey = Key<KeyState>;

/** The state of a key whose record has just failed, before any record is in its queue. */
export function newKeyState(task: Task, error: unknown, retry: Retry | undefined): KeyState {
  const { offset, key } = task.wire;
  return {
    key: fromBase64(key)?.toString('base64', 0, 256) ?? null,
    queue: randomUUID(),
    next: offset,
    through: -1,
    count: 0,
    parkedAt: clockNow(),
    failure: failureOf(task, error),
    retry,
  };
}

export function failureOf(task: Task, error: unknown): KeyFailure {
  const { wire, attempts } = task;
  return { offset: wire.offset, eventId: givenId(task)?.slice(0, 200), error: briefError(error), attempts };
}

export const failedPosition = ({ failure }: KeyState): number => failure.position ?? failure.offset;

export const isParked = (state: KeyState | undefined): state is KeyState & { releasedAt?: undefined } =>
  state !== undefined && state.releasedAt === undefined;

/** Whether the key is still parked, and has not been released and parked anew. */
export const isParkedIn = (state: KeyState | undefined, queue: string): state is KeyState =>
  isParked(state) && state.queue === queue;

export const isForgotten = ({ releasedAt }: KeyState): boolean =>
  releasedAt !== undefined && clockNow() - releasedAt > memoryMs;

export function keyHash(base64: string | null | undefined): string {
  const bytes = fromBase64(base64);
  return bytes ? createHash('sha256').update(bytes).digest('hex') : 'none';
}

export const keyRefOf = ({ topic, partition, key }: WireRecord): KeyRef => ({
  topic,
  partition,
  hash: keyHash(key),
});

/** It sorts after what a batch reads of its partition, so records that retry alone cost a batch nothing. */
const loneKind = '~alone';

/** A key that the table is thought not to hold. */
export function absentKey(parking: Parking, ref: KeyRef): Key {
  return {
    ref,
    state: undefined,
    item: itemKey(parking, ref, `${ref.alone ? loneKind : 'key'}#${ref.hash}`),
  };
}

export function keysIn(items: readonly Item[]): StoredKey[] {
  return items.flatMap((item) => {
    const { kind, ...ref } = parseSortKey(item);
    if (kind !== 'key' && kind !== loneKind) return [];
    const { pk, sk, revision } = item;
    const state = readBody<KeyState>(item, versionAt(item));
    return { ref: { ...ref, alone: kind === loneKind }, state, item: { pk, sk, revision } };
  });
}

/** One partition's keys by hash. A key can have an item of each version: the parked one counts, else the later. */
export function byHash(keys: readonly StoredKey[]): Map<string, StoredKey> {
  const rank = ({ state }: StoredKey): number => state.releasedAt ?? Number.MAX_SAFE_INTEGER - state.parkedAt;
  return new Map(keys.toSorted((a, b) => rank(a) - rank(b)).map((key) => [key.ref.hash, key]));
}

export async function getKey(parking: Parking, ref: KeyRef): Promise<StoredKey | undefined> {
  const { pk, sk } = absentKey(parking, ref).item;
  const get = (pk: string) => parking.table.get({ pk, sk }, parking.deadline);
  const items = await Promise.all([get(version1Key(parking)), get(pk)]);
  return byHash(keysIn(items.filter((item) => item !== undefined))).get(ref.hash);
}

/** Stores what `change` makes of the latest state, unless that is undefined. It may be applied to its own result. */
export async function updateKey(
  parking: Parking,
  key: Key,
  change: (state: KeyState | undefined) => KeyState | undefined,
): Promise<Key> {
  const state = change(key.state);
  if (!state) return key;
  const expiration = state.releasedAt && Math.ceil((state.releasedAt + memoryMs) / 1000);
  const item = { ...key.item, version: versionAt(key.item), body: JSON.stringify(state), expiration };
  const { replaced, stored } = await replaceItem(parking, item);
  const [latest = absentKey(parking, key.ref)] = keysIn(stored ? [stored] : []);
  return replaced ? latest : updateKey(parking, latest, change);
}

export const deleteKey = ({ table, deadline }: Parking, { item }: Key): Promise<unknown> =>
  table.delete(item, item.revision, deadline).catch(untidy);

/** DynamoDB's own expiry can take days, and until then each batch would read these. Gives the other keys. */
export async function dropForgotten(parking: Parking, keys: StoredKey[], most: number): Promise<StoredKey[]> {
  const forgotten = keys.filter(({ state }) => isForgotten(state)).slice(0, most);
  await Promise.all(forgotten.map((key) => deleteKey(parking, key)));
  return keys.filter((key) => !forgotten.includes(key));
}
