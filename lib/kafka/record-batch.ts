import type { RawRecord } from '../topic/record.ts';
import type { Compressor } from './compression/index.ts';
import { crc32c } from './crc32c.ts';
import { varintSize, writeInt64, writeVarint } from './wire.ts';

/** Where each field of a version 2 record batch starts. */
export const batchField = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  count: 57,
  records: 61,
} as const;

/** The most that a record adds to its `contentSize`: length, attributes, timestamp and offset. */
export const maxRecordOverhead = 5 + 1 + 8 + 5;

export interface ProducerIdentity {
  readonly id: bigint;
  readonly epoch: number;
}

export interface BatchOptions {
  /** Default: none, which the broker does not deduplicate. */
  readonly producer?: ProducerIdentity | undefined;
  readonly baseSequence?: number;
  readonly compressor?: Compressor | undefined;
}

/** Records with their timestamps and `contentSize`s, index by index. */
export interface BatchContent {
  readonly records: readonly RawRecord[];
  readonly timestamps: readonly number[];
  readonly sizes: readonly number[];
}

function fieldSize(bytes: Buffer | null): number {
  return bytes === null ? 1 : varintSize(bytes.length) + bytes.length;
}

// Header names are short and nearly always ASCII, where a loop beats a call into native code.
function isAscii(text: string): boolean {
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 127) return false;
  return true;
}

/** The encoded size of a record's key, value and headers. */
export function contentSize({ key, value, headers }: RawRecord): number {
  let size = fieldSize(key) + fieldSize(value) + varintSize(headers.length);
  for (const header of headers) {
    const nameSize = isAscii(header.name) ? header.name.length : Buffer.byteLength(header.name);
    size += varintSize(nameSize) + nameSize + fieldSize(header.value);
  }
  return size;
}

function writeField(buffer: Buffer, bytes: Buffer | null, at: number): number {
  if (bytes === null) return writeVarint(buffer, -1, at);
  const start = writeVarint(buffer, bytes.length, at);
  buffer.set(bytes, start);
  return start + bytes.length;
}

function writeName(buffer: Buffer, name: string, at: number): number {
  if (!isAscii(name)) return writeField(buffer, Buffer.from(name), at);
  const start = writeVarint(buffer, name.length, at);
  for (let index = 0; index < name.length; index++) buffer[start + index] = name.charCodeAt(index);
  return start + name.length;
}

/** Encodes at least one record as a version 2 batch, copying each byte once. */
export function encodeRecordBatch(content: BatchContent, options: BatchOptions = {}): Buffer {
  const { records, timestamps, sizes } = content;
  const { producer, baseSequence = 0, compressor } = options;
  const firstTimestamp = timestamps[0] as number;
  let maxTimestamp = firstTimestamp;
  let capacity: number = batchField.records;
  for (const size of sizes) capacity += size + maxRecordOverhead;

  const buffer = Buffer.allocUnsafe(capacity);
  let at: number = batchField.records;
  for (let index = 0; index < records.length; index++) {
    const { key, value, headers } = records[index] as RawRecord;
    const timestamp = timestamps[index] as number;
    if (timestamp > maxTimestamp) maxTimestamp = timestamp;
    const delta = timestamp - firstTimestamp;
    at = writeVarint(buffer, 1 + varintSize(delta) + varintSize(index) + (sizes[index] as number), at);
    buffer[at++] = 0;
    at = writeVarint(buffer, delta, at);
    at = writeVarint(buffer, index, at);
    at = writeField(buffer, key, at);
    at = writeField(buffer, value, at);
    at = writeVarint(buffer, headers.length, at);
    for (const header of headers) at = writeField(buffer, header.value, writeName(buffer, header.name, at));
  }

  const batch = compressor
    ? Buffer.concat([
        buffer.subarray(0, batchField.records),
        compressor.compress(buffer.subarray(batchField.records, at)),
      ])
    : buffer.subarray(0, at);
  writeInt64(batch, 0, batchField.baseOffset);
  batch.writeInt32BE(batch.length - batchField.leaderEpoch, batchField.length);
  batch.writeInt32BE(-1, batchField.leaderEpoch);
  batch[batchField.magic] = 2;
  batch.writeInt16BE(compressor?.id ?? 0, batchField.attributes);
  batch.writeInt32BE(records.length - 1, batchField.lastOffsetDelta);
  writeInt64(batch, firstTimestamp, batchField.firstTimestamp);
  writeInt64(batch, maxTimestamp, batchField.maxTimestamp);
  batch.writeBigInt64BE(producer?.id ?? -1n, batchField.producerId);
  batch.writeInt16BE(producer?.epoch ?? -1, batchField.producerEpoch);
  batch.writeInt32BE(producer ? baseSequence : -1, batchField.baseSequence);
  batch.writeInt32BE(records.length, batchField.count);
  batch.writeUInt32BE(crc32c(batch.subarray(batchField.attributes)), batchField.crc);
  return batch;
}
