import { createHash } from 'node:crypto';
import snappy from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { decompress } from '../../lib/kafka/compression/decompress.ts';
import { loadCompressor } from '../../lib/kafka/compression/index.ts';
import { decompressInJavaScript } from '../../lib/kafka/compression/zstd.ts';

const noise = createHash('shake128', { outputLength: 150_000 }).update('seed').digest();
const mixed = Buffer.concat([Buffer.alloc(200_000, 'an order '), noise, Buffer.alloc(70_000)]);

describe.each(['gzip', 'snappy', 'lz4', 'zstd'] as const)('%s', (name) => {
  test('restores data that spans many blocks, some of which do not shrink', async () => {
    const { id, compress } = await loadCompressor(name);
    const packed = compress(mixed);
    expect(packed.length).toBeLessThan(mixed.length / 2);
    expect((await decompress(id, packed, mixed.length)).equals(mixed)).toBe(true);
  });

  test('stops at the limit', async () => {
    const { id, compress } = await loadCompressor(name);
    await expect(decompress(id, compress(mixed), mixed.length - 1)).rejects.toThrow(
      `The ${name} data expands to more than ${mixed.length - 1} bytes.`,
    );
  });

  test('names the codec when the data is something else', async () => {
    const { id } = await loadCompressor(name);
    await expect(decompress(id, Buffer.from('plain words'), 1000)).rejects.toThrow(
      `The ${name} data is corrupt.`,
    );
  });
});

test('snappy also reads the bare block that librdkafka writes', async () => {
  expect((await decompress(2, snappy.compress(mixed), mixed.length)).equals(mixed)).toBe(true);
});

test('the zstd reader for Node 20 gives the same bytes, within the same limit', async () => {
  const packed = (await loadCompressor('zstd')).compress(mixed);
  expect((await decompressInJavaScript(packed, mixed.length)).equals(mixed)).toBe(true);
  await expect(decompressInJavaScript(packed, mixed.length - 1)).rejects.toThrow();
});

test('an unknown codec is refused by its id', async () => {
  await expect(decompress(6, noise, 1000)).rejects.toThrow('Compression codec 6 is unknown');
});
