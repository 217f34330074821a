import type { Expected, Item, ItemKey, ParkingTable } from '../consumer/parking/table.ts';

export interface MemoryParkingTable extends ParkingTable {
  items(): Item[];
}

/** DynamoDB's limits for an item and for a page. */
const itemLimitBytes = 400 * 1024;
const pageLimitBytes = 1024 * 1024;

const sizeOf = ({ pk, sk, body }: Item): number => Buffer.byteLength(pk + sk + body);

export function memoryParkingTable(): MemoryParkingTable {
  const partitions = new Map<string, Map<string, Item>>();
  const find = ({ pk, sk }: ItemKey): Item | undefined => partitions.get(pk)?.get(sk);
  const holds = (key: ItemKey, expected: Expected): boolean =>
    expected === undefined || (find(key)?.revision ?? null) === expected;

  const store = (item: Item): unknown =>
    partitions.set(item.pk, (partitions.get(item.pk) ?? new Map()).set(item.sk, item));

  return {
    items: () => [...partitions.values()].flatMap((items) => [...items.values()]),
    get: async (key) => find(key),
    async query({ pk, from, to, after = '' }) {
      const matches = [...(partitions.get(pk)?.values() ?? [])]
        .filter(({ sk }) => sk >= from && sk <= to && sk > after)
        .sort((a, b) => (a.sk < b.sk ? -1 : 1));
      let bytes = 0;
      const last = matches.findIndex((item) => {
        bytes += sizeOf(item);
        return bytes >= pageLimitBytes;
      });
      return last < 0 ? { items: matches } : { items: matches.slice(0, last + 1), next: matches[last]?.sk };
    },
    async put(item, expected) {
      if (sizeOf(item) > itemLimitBytes) throw new Error('The item is larger than DynamoDB allows.');
      if (!holds(item, expected)) return false;
      store(item);
      return true;
    },
    async mark(key, marks) {
      const before = find(key);
      store({
        ...key,
        version: 0,
        body: '',
        ...before,
        marks: [...new Set([...(before?.marks ?? []), ...marks])],
      });
      return before;
    },
    async delete(key, expected) {
      if (!holds(key, expected)) return false;
      partitions.get(key.pk)?.delete(key.sk);
      return true;
    },
    async deleteMany(keys) {
      if (keys.length > 25) throw new Error('DynamoDB deletes at most 25 items at once.');
      for (const { pk, sk } of keys) partitions.get(pk)?.delete(sk);
      return [];
    },
  };
}
