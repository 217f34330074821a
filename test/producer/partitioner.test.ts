import { createHash } from 'node:crypto';
import * as fc from 'fast-check';
import kafkajs from 'kafkajs';
import { expect, test } from 'vitest';
import { choosePartition, createStickyPartitioner } from '../../lib/producer/partitioner.ts';

const keys = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));
const counts = fc.integer({ min: 1, max: 300 });
const record = (key: Buffer | string | null) => ({ topic: 't', key, value: null, headers: [] });

test("murmur2 places any key where kafkajs's Java-compatible partitioner does", () => {
  const reference = kafkajs.Partitioners.DefaultPartitioner();
  fc.assert(
    fc.property(keys, counts, (key, count) => {
      const partitionMetadata = Array.from({ length: count }, (_, partitionId) => ({
        partitionId,
        leader: 1,
      })) as any;
      expect(choosePartition('murmur2', record(key), count)).toBe(
        reference({ topic: 't', partitionMetadata, message: { key, value: null } }),
      );
    }),
    { numRuns: 300 },
  );
});

test('md5 takes the whole digest modulo the count', () => {
  fc.assert(
    fc.property(keys, counts, (key, count) => {
      const digest = BigInt(`0x${createHash('md5').update(key).digest('hex')}`);
      expect(choosePartition('md5', record(key), count)).toBe(Number(digest % BigInt(count)));
    }),
  );
});

test.each(['murmur2', 'md5'] as const)('%s places a text key where it places its bytes', (partitioner) => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary', maxLength: 40 }), (key) => {
      expect(choosePartition(partitioner, record(key), 1009)).toBe(
        choosePartition(partitioner, record(Buffer.from(key)), 1009),
      );
    }),
    { examples: [['€'.repeat(341)], ['€'.repeat(342)], ['a'.repeat(2000)], ['']] },
  );
});

test('random reaches every partition with one key', () => {
  const chosen = Array.from({ length: 500 }, () => choosePartition('random', record(Buffer.from('k')), 3));
  expect(new Set(chosen)).toEqual(new Set([0, 1, 2]));
});

test('a function decides, or leaves the choice to murmur2', () => {
  const keyed = record(Buffer.from('k'));
  expect(choosePartition(({ partitionCount }) => partitionCount - 1, keyed, 9)).toBe(8);
  expect(choosePartition(() => undefined, keyed, 9)).toBe(choosePartition('murmur2', keyed, 9));
  expect(choosePartition(() => undefined, record(null), 9)).toBeUndefined();
});

test('keyless records stay together, spread evenly, and avoid partitions with no leader', () => {
  const leaderLists = fc.array(fc.constantFrom(-1, 1), { maxLength: 8 }).map((leaders) => [...leaders, 2]);
  fc.assert(
    fc.property(leaderLists, (leaders) => {
      const led = leaders.flatMap((leader, partition) => (leader < 0 ? [] : [partition]));
      const sticky = createStickyPartitioner();
      const chosen = Array.from({ length: 16 * led.length }, () => sticky(1024, leaders));
      expect(new Set(chosen.slice(0, 16)).size).toBe(1);
      expect(chosen.toSorted()).toEqual(led.flatMap((partition) => Array(16).fill(partition)));
    }),
  );
});
