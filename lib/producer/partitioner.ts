import { createHash } from 'node:crypto';
import { KitError } from '../errors.ts';
import { type Draft, toOutgoing } from './draft.ts';
import type { Partitioner } from './options.ts';

/** Kafka's variant of MurmurHash2, as a signed 32-bit number. */
export function murmur2(bytes: Uint8Array, length = bytes.length): number {
  const multiplier = 0x5bd1e995;
  const byte = (at: number): number => bytes[at] as number;
  let hash = 0x9747b28c ^ length;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    let word = Math.imul(
      byte(at) | (byte(at + 1) << 8) | (byte(at + 2) << 16) | (byte(at + 3) << 24),
      multiplier,
    );
    word = Math.imul(word ^ (word >>> 24), multiplier);
    hash = Math.imul(hash, multiplier) ^ word;
  }
  if (at < length) {
    for (let shift = 0; at < length; at++, shift += 8) hash ^= byte(at) << shift;
    hash = Math.imul(hash, multiplier);
  }
  hash = Math.imul(hash ^ (hash >>> 13), multiplier);
  return hash ^ (hash >>> 15);
}

const scratch = Buffer.allocUnsafeSlow(1024);

/** A code unit takes at most three bytes of UTF-8. */
function hashOf(key: Buffer | string): number {
  if (typeof key !== 'string') return murmur2(key);
  return key.length * 3 <= scratch.length ? murmur2(scratch, scratch.write(key)) : murmur2(Buffer.from(key));
}

/** The record's partition, or undefined if it may go anywhere. A function's answer is not checked against the count. */
export function choosePartition(
  partitioner: Partitioner,
  record: Draft,
  partitionCount: number,
): number | undefined {
  if (partitioner === 'random') return Math.floor(Math.random() * partitionCount);
  if (typeof partitioner === 'function') {
    const { topic, key, value, headers } = toOutgoing(record);
    try {
      const chosen = partitioner({ topic, key, value, headers, partitionCount });
      if (chosen !== undefined) return chosen;
    } catch (cause) {
      throw new KitError('INVALID_RECORD', 'The partitioner function threw for this record; see the cause.', {
        cause,
      });
    }
  }
  const { key } = record;
  if (key === null) return undefined;
  if (partitioner !== 'md5') return (hashOf(key) & 0x7fffffff) % partitionCount;
  return createHash('md5')
    .update(key)
    .digest()
    .reduce((remainder, byte) => (remainder * 256 + byte) % partitionCount, 0);
}

/** Keyless records stay on a partition for this many bytes, as with the Java client's default batch size. */
const stickyBytes = 16 * 1024;

/**
 * Places one topic's keyless records. It starts at a random partition, so that short-lived producers
 * spread out, and passes over those with no leader.
 */
export function createStickyPartitioner(): (size: number, leaders: readonly number[]) => number {
  let current = Math.floor(Math.random() * 2 ** 30);
  let used = 0;
  return (size, leaders) => {
    if (used >= stickyBytes) {
      current++;
      used = 0;
    }
    current %= leaders.length;
    for (let tries = leaders.length; tries > 0 && (leaders[current] as number) < 0; tries--) {
      current = (current + 1) % leaders.length;
    }
    used += size;
    return current;
  };
}
