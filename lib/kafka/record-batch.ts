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

/** The most that a record adds to its content's size: length, attributes, timestamp and offset. */
export const maxRecordOverhead = 5 + 1 + 8 + 5;

export interface ProducerIdentity {
  readonly id: bigint;
  readonly epoch: number;
}

/** Bytes, or well-formed text that stands for its UTF-8. Text goes straight into the batch, with no Buffer between. */
export type Field = Buffer | string | null;

export interface BatchHeader {
  readonly name: string;
  readonly value: Field;
}

export interface BatchRecord {
  readonly key: Field;
  readonly value: Field;
  /** Neighbours that have the very same list have it measured and encoded once. */
  readonly headers: readonly BatchHeader[];
  /** Follows `headers`, so that one header that differs does not keep records from sharing the rest. */
  readonly lastHeader?: BatchHeader | undefined;
}

export interface BatchOptions {
  /** Default: none, which the broker does not deduplicate. */
  readonly producer?: ProducerIdentity | undefined;
  readonly baseSequence?: number;
  readonly compressor?: Compressor | undefined;
  /** Gives at least that many bytes to write in. Default: new memory. */
  readonly allocate?: (size: number) => Buffer;
}

/** Records with their timestamps and `contentSizes`, index by index. */
export interface BatchContent {
  readonly records: readonly BatchRecord[];
  readonly timestamps: readonly number[];
  readonly sizes: readonly number[];
}

/** Text up to this length has a one-byte size if it is ASCII, and a loop handles it faster than a call into native code. */
const shortText = 63;

function textSize(text: string): number {
  if (text.length > shortText) return Buffer.byteLength(text);
  let bits = 0;
  for (let index = 0; index < text.length; index++) bits |= text.charCodeAt(index);
  return bits < 128 ? text.length : Buffer.byteLength(text);
}

function fieldSize(field: Field): number {
  if (field === null) return 1;
  const size = typeof field === 'string' ? textSize(field) : field.length;
  return varintSize(size) + size;
}

const headerSize = ({ name, value }: BatchHeader): number => fieldSize(name) + fieldSize(value);

export const headerCount = ({ headers, lastHeader }: BatchRecord): number =>
  headers.length + (lastHeader ? 1 : 0);

/** The encoded size of each record's key, value and headers. */
export function contentSizes(records: readonly BatchRecord[]): number[] {
  let measured: readonly BatchHeader[] | undefined;
  let headersSize = 0;
  return records.map((record) => {
    const { key, value, headers, lastHeader } = record;
    if (headers !== measured) {
      measured = headers;
      headersSize = 0;
      for (const header of headers) headersSize += headerSize(header);
    }
    const size = fieldSize(key) + fieldSize(value) + varintSize(headerCount(record)) + headersSize;
    return lastHeader ? size + headerSize(lastHeader) : size;
  });
}

function writeText(buffer: Buffer, text: string, at: number): number {
  if (text.length <= shortText) {
    let bits = 0;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      buffer[at + 1 + index] = code;
      bits |= code;
    }
    if (bits < 128) return writeVarint(buffer, text.length, at) + text.length;
  }
  // Writing tells the size for less than measuring does. The text moves only if that size needs a longer prefix.
  const guess = at + varintSize(text.length);
  const size = buffer.write(text, guess);
  const start = at + varintSize(size);
  if (start > guess) buffer.copyWithin(start, guess, guess + size);
  return writeVarint(buffer, size, at) + size;
}

function writeField(buffer: Buffer, field: Field, at: number): number {
  if (typeof field === 'string') return writeText(buffer, field, at);
  if (field === null) return writeVarint(buffer, -1, at);
  const start = writeVarint(buffer, field.length, at);
  buffer.set(field, start);
  return start + field.length;
}

const writeHeader = (buffer: Buffer, { name, value }: BatchHeader, at: number): number =>
  writeField(buffer, value, writeText(buffer, name, at));

/** Encodes at least one record as a version 2 batch, copying each byte once. */
export function encodeRecordBatch(content: BatchContent, options: BatchOptions = {}): Buffer {
  const { records, timestamps, sizes } = content;
  const { producer, baseSequence = 0, compressor, allocate = Buffer.allocUnsafe } = options;
  const firstTimestamp = timestamps[0] as number;
  let maxTimestamp = firstTimestamp;
  let capacity: number = batchField.records;
  for (const size of sizes) capacity += size + maxRecordOverhead;

  const buffer = allocate(capacity);
  let at: number = batchField.records;
  let written: readonly BatchHeader[] | undefined;
  let writtenAt = 0;
  let writtenEnd = 0;
  for (let index = 0; index < records.length; index++) {
    const record = records[index] as BatchRecord;
    const { key, value, headers, lastHeader } = record;
    const timestamp = timestamps[index] as number;
    if (timestamp > maxTimestamp) maxTimestamp = timestamp;
    const delta = timestamp - firstTimestamp;
    at = writeVarint(buffer, 1 + varintSize(delta) + varintSize(index) + (sizes[index] as number), at);
    buffer[at++] = 0;
    at = writeVarint(buffer, delta, at);
    at = writeVarint(buffer, index, at);
    at = writeField(buffer, key, at);
    at = writeField(buffer, value, at);
    at = writeVarint(buffer, headerCount(record), at);
    if (headers === written) {
      buffer.copyWithin(at, writtenAt, writtenEnd);
      at += writtenEnd - writtenAt;
    } else {
      written = headers;
      writtenAt = at;
      for (const header of headers) at = writeHeader(buffer, header, at);
      writtenEnd = at;
    }
    if (lastHeader) at = writeHeader(buffer, lastHeader, at);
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
