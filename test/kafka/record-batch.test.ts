import * as fc from 'fast-check';
import kafkajsCrc from 'kafkajs/src/protocol/recordBatch/crc32C/index.js';
import { expect, test } from 'vitest';
import { compressionNames, loadCompressor } from '../../lib/kafka/compression/index.ts';
import { crc32c } from '../../lib/kafka/crc32c.ts';
import { frameSplitter, requestFrame } from '../../lib/kafka/frames.ts';
import { contentSizes, encodeRecordBatch } from '../../lib/kafka/record-batch.ts';
import { decodeRecordBatches } from '../../lib/kafka/record-batch-decoder.ts';
import { varintSize, WireReader, writeVarint } from '../../lib/kafka/wire.ts';
import { contentOf, timedRecords } from './arbitraries.ts';

const decode = (bytes: Buffer) => Array.fromAsync(decodeRecordBatches(bytes));
const oneBatch = () =>
  encodeRecordBatch(contentOf([{ key: null, value: Buffer.from('a'), headers: [], timestamp: 5 }]));

test('CRC-32C gives the standard check value, and agrees with a bytewise one at any length and alignment', () => {
  expect(crc32c(Buffer.from('123456789'))).toBe(0xe3069283);
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 5000, size: 'max' }), fc.nat(9), (array, start) => {
      const bytes = Buffer.from(array).subarray(start);
      expect(crc32c(bytes)).toBe(kafkajsCrc(bytes) >>> 0);
    }),
  );
  const large = Buffer.alloc(1_000_003, 'a seven');
  expect(crc32c(large)).toBe(kafkajsCrc(large) >>> 0);
});

test('a varint holds any safe integer, in the size that was announced', () => {
  fc.assert(
    fc.property(fc.oneof(fc.integer({ min: -9000, max: 9000 }), fc.maxSafeInteger()), (value) => {
      const buffer = Buffer.alloc(10);
      expect(writeVarint(buffer, value, 0)).toBe(varintSize(value));
      expect(new WireReader(buffer).varint()).toBe(value);
    }),
    { numRuns: 500 },
  );
});

test.each(compressionNames)('any records survive a batch with compression %s', async (name) => {
  const compressor = name === 'none' ? undefined : await loadCompressor(name);
  await fc.assert(
    fc.asyncProperty(timedRecords, async (records) => {
      const [batch] = await decode(encodeRecordBatch(contentOf(records), { compressor }));
      expect(batch!.records).toEqual(records.map((record, offset) => ({ ...record, offset })));
      expect(batch!.nextOffset).toBe(records.length);
    }),
    { numRuns: 15 },
  );
});

test('text gives the same batch as its UTF-8 bytes', () => {
  const texts = fc.oneof(
    ...(['binary-ascii', 'binary'] as const).map((unit) => fc.string({ unit, maxLength: 80, size: 'max' })),
  );
  const batchOf = (field: any) =>
    encodeRecordBatch(
      contentOf([{ key: field, value: field, headers: [{ name: 'h', value: field }], timestamp: 0 }]),
    );
  fc.assert(
    fc.property(texts, (text) => void expect(batchOf(text)).toEqual(batchOf(Buffer.from(text)))),
    {
      numRuns: 300,
      examples: [
        ['é'],
        ['a'.repeat(63)],
        ['a'.repeat(64)],
        ['é'.repeat(64)],
        ['é'.repeat(40)],
        ['€'.repeat(5000)],
      ],
    },
  );
});

test('records that share their headers, and each add a last one, give the same batch as with their own lists', () => {
  fc.assert(
    fc.property(timedRecords, fc.array(fc.nat(2), { minLength: 1 }), (records, picks) => {
      const sharing = records.map((record, index) => ({
        ...record,
        headers: records[picks[index % picks.length]! % records.length]!.headers,
        lastHeader: record.headers[0],
      }));
      const apart = sharing.map(({ lastHeader, ...record }) => ({
        ...record,
        headers: record.headers.concat(lastHeader ?? []),
      }));
      expect(contentSizes(sharing)).toEqual(contentSizes(apart));
      expect(encodeRecordBatch(contentOf(sharing)).equals(encodeRecordBatch(contentOf(apart)))).toBe(true);
    }),
    { numRuns: 30 },
  );
});

test.each([0, 16_367, 16_368])('a request with a piece of %i bytes is framed whole', (size) => {
  const body = [Buffer.from('<'), Buffer.alloc(size, 'abc'), Buffer.from('>')];
  const api = { apiKey: 3, apiVersion: 5, apiName: 'Metadata' };
  const frames: Buffer[] = [];
  frameSplitter((frame) => frames.push(frame))(Buffer.concat(requestFrame(api, 7, Buffer.from('c'), body)));
  expect(frames).toEqual([Buffer.concat([Buffer.from('0003000500000007000163', 'hex'), ...body])]);
});

test('a last batch that was cut short is left out', async () => {
  const batch = oneBatch();
  for (let kept = 0; kept < batch.length; kept++) {
    expect(await decode(Buffer.concat([batch, batch.subarray(0, kept)]))).toHaveLength(1);
  }
});

test('a changed byte fails the checksum', async () => {
  const batch = oneBatch();
  batch[batch.length - 2]! ^= 1;
  await expect(decode(batch)).rejects.toMatchObject({
    code: 'DECODE_FAILED',
    message: expect.stringMatching(/checksum/),
  });
});

test('responses are put together however the socket cuts them', () => {
  const frames = fc.array(fc.uint8Array({ minLength: 4, maxLength: 40 }).map((array) => Buffer.from(array)));
  fc.assert(
    fc.property(frames, fc.integer({ min: 1, max: 60 }), (sent, chunkSize) => {
      const stream = Buffer.concat(sent.flatMap((frame) => [Buffer.from([0, 0, 0, frame.length]), frame]));
      const received: Buffer[] = [];
      const split = frameSplitter((frame) => received.push(frame));
      for (let at = 0; at < stream.length; at += chunkSize) split(stream.subarray(at, at + chunkSize));
      expect(received).toEqual(sent);
    }),
  );
  expect(() => frameSplitter(() => {})(Buffer.from('HTTP/1.1 400'))).toThrow(/not in the Kafka protocol/);
});
