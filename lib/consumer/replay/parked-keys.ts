import { KitError } from '../../errors.ts';
import type { ParkedKey } from '../commands.ts';
import { failedPosition, isParked, type KeyRef, keysIn, type StoredKey } from '../parking/key-state.ts';
import type { Item } from '../parking/table.ts';
import type { Consumer } from '../setup.ts';

export const storedKeys = (items: readonly Item[]): StoredKey[] =>
  keysIn(items).filter(({ state }) => isParked(state));

/** The parked keys, and the records that retry alone. */
export function describeStored(consumer: Consumer, items: Item[]): Record<'keys' | 'records', ParkedKey[]> {
  const all = storedKeys(items);
  const listed = (alone: boolean): ParkedKey[] =>
    all.filter(({ ref }) => ref.alone === alone).map((key) => describeKey(consumer, key));
  return { keys: listed(false), records: listed(true) };
}

export function describeKey({ recovery }: Consumer, { ref, state }: StoredKey): ParkedKey {
  const { topic, partition, hash } = ref;
  const { key, failure, count, next, parkedAt, retry } = state;
  const position = failedPosition(state);
  return {
    id: [topic, partition, hash, position].join(':'),
    topic,
    partition,
    key,
    offset: failure.offset,
    eventId: failure.eventId,
    error: failure.error,
    waiting: next <= position ? count - 1 : count,
    parkedAt: new Date(parkedAt).toISOString(),
    ...(recovery &&
      retry && { attempts: failure.attempts, nextRetryAt: new Date(retry.dueAt).toISOString() }),
  };
}

export function parseKeyId(id: unknown): { readonly ref: KeyRef; readonly position: number } {
  const [, topic, partition, hash, position] =
    /^([\w.-]+):(\d+):([0-9a-f]{64}|[0-9a-f]{16}|none):(\d+)$/.exec(String(id)) ?? [];
  const refusal = 'That is not the id of a parked key. Copy one from the list of parked keys.';
  if (!topic || !hash) throw new KitError('INVALID_REQUEST', refusal);
  const ref = { topic, partition: Number(partition), hash, alone: hash.length === 16 };
  return { ref, position: Number(position) };
}
