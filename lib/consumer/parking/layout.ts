import { inParallel } from '../../dead-letter/batches.ts';
import type { PartitionRef } from '../event/wire.ts';
import { type Item, type ItemKey, type Parking, queryAll } from './table.ts';

/**
 * A group's partitions are spread over this many of DynamoDB's partition keys. A fixed number can be listed
 * without a scan, and must never change.
 */
const shards = 16;

const shardKey = ({ group }: Parking, partition: number): string => `shard#${partition % shards}#${group}`;

/** Version 1 kept all of a group's state under this one key. What it left there is read and changed in place. */
export const version1Key = ({ group }: Parking): string => `state#${group}`;

export const versionAt = ({ pk }: ItemKey): number => (pk.startsWith('state#') ? 1 : 2);

/** `name` is what the item is to its partition, such as `progress` or `key#HASH`. */
export function itemKey(parking: Parking, { topic, partition }: PartitionRef, name: string): ItemKey {
  return { pk: shardKey(parking, partition), sk: `${topic}#${partition}#${name}` };
}

export function parseSortKey({ sk }: ItemKey): PartitionRef & Record<'kind' | 'hash', string> {
  const [topic = '', partition, kind = '', hash = ''] = sk.split('#');
  return { topic, partition: Number(partition), kind, hash };
}

async function readRanges(parking: Parking, pks: string[], prefix: string): Promise<Item[]> {
  const items: Item[] = [];
  await inParallel(pks, pks.length, async (pk) => {
    for await (const item of queryAll(parking, { pk, from: prefix || '!', to: `${prefix}~` }))
      items.push(item);
  });
  return items.sort((a, b) => (a.sk < b.sk ? -1 : Number(a.sk > b.sk)));
}

/** One query, and one more `withVersion1`. */
export function partitionItems(parking: Parking, ref: PartitionRef, withVersion1: boolean): Promise<Item[]> {
  const { pk, sk } = itemKey(parking, ref, '');
  return readRanges(parking, withVersion1 ? [pk, version1Key(parking)] : [pk], sk);
}

/** None for a consumer without a table. */
export async function groupItems(parking: Parking | undefined): Promise<Item[]> {
  if (!parking) return [];
  const pks = Array.from({ length: shards }, (_, shard) => shardKey(parking, shard));
  return readRanges(parking, [...pks, version1Key(parking)], '');
}
