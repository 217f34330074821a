import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import type { ParkedKey } from '../commands.ts';
import { isParked, type KeyRef, type Parking, readState, statePartitionKey } from './key-state.ts';
import { queryAll } from './table.ts';

export async function* parkedKeys(
  parking: Parking | undefined,
  deadline: Deadline,
): AsyncGenerator<ParkedKey> {
  if (!parking) return;
  for await (const item of queryAll(
    parking.table,
    { pk: statePartitionKey(parking), from: '!', to: '~' },
    deadline,
  )) {
    const stored = readState(item);
    if (!stored || !isParked(stored.state)) continue;
    const { topic, partition, hash } = stored.ref;
    const { key, failure, count, next, parkedAt } = stored.state;
    yield {
      id: [topic, partition, hash, failure.offset].join(':'),
      topic,
      partition,
      key,
      offset: failure.offset,
      error: failure.error,
      waiting: next <= failure.offset ? count - 1 : count,
      parkedAt: new Date(parkedAt).toISOString(),
    };
  }
}

export function parseKeyId(id: unknown): { readonly ref: KeyRef; readonly offset: number } {
  const [, topic, partition, hash, offset] =
    /^([\w.-]+):(\d+):([0-9a-f]{64}|none):(\d+)$/.exec(String(id)) ?? [];
  if (!topic || !hash) {
    throw new KitError(
      'INVALID_REQUEST',
      'That is not the id of a parked key. Copy one from the list of parked keys.',
    );
  }
  return { ref: { topic, partition: Number(partition), hash }, offset: Number(offset) };
}
