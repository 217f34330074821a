import { isKitError, KitError } from '../errors.ts';
import type { RawHeader, RawRecord } from '../topic/record.ts';
import { decompress } from './compression/decompress.ts';
import { crc32c } from './crc32c.ts';
import { headerLimits, maxHeaderNameBytes, maxHeaders, maxReadBatchBytes } from './limits.ts';
import { batchField } from './record-batch.ts';
import { readInt64, WireReader } from './wire.ts';

export interface FetchedRecord extends RawRecord {
  readonly offset: number;
  readonly timestamp: number;
}

/** A batch, or the next part of one that has very many records. */
export interface FetchedBatch {
  readonly baseOffset: number;
  /** Where the next records may start, even if compaction removed this one's last records. */
  readonly nextOffset: number;
  readonly producerId: bigint;
  readonly transactional: boolean;
  /** A transaction's commit or abort marker, and no user's record. */
  readonly control: boolean;
  readonly logAppendTime: boolean;
  /** Views of the fetched bytes, unless the batch was compressed. */
  readonly records: FetchedRecord[];
  /** About how much memory the records keep alive, beyond the fetched bytes. */
  readonly heldBytes: number;
}

export interface DecodeOptions {
  /** Records before this offset are passed over unread. Default: none is. */
  readonly from?: number;
  /** The partition's name, for errors. */
  readonly source?: string;
}

/** Roughly what a record's and a header's objects take on the heap. */
const recordHeapBytes = 400;
const headerHeapBytes = 200;
/** Seven bytes make a record, so a batch's objects are built about this much at a time. */
const partHeapBytes = 2 * 1024 * 1024;

/** A fault of one record, in a batch whose other records can be read. */
class RecordError extends KitError {
  readonly offset: number;

  constructor(offset: number, message: string) {
    super('DECODE_FAILED', message);
    this.offset = offset;
  }
}

/**
 * Decodes the record set of a fetch, one batch at a time, checking each CRC. A last batch that the broker cut short
 * is left out. What cannot be read rejects with DECODE_FAILED, after the records before it.
 */
export async function* decodeRecordBatches(
  recordSet: Buffer,
  { from = -Infinity, source }: DecodeOptions = {},
): AsyncGenerator<FetchedBatch> {
  for (let at = 0; at + batchField.magic < recordSet.length; ) {
    const end = at + batchField.leaderEpoch + recordSet.readUInt32BE(at + batchField.length);
    if (end > recordSet.length) return;
    const batch = recordSet.subarray(at, end);
    let head: BatchHead | undefined;
    try {
      head = readHead(batch);
      const stored = batch.subarray(batchField.records);
      const body = head.count > 0 ? await decompress(head.codec, stored, maxReadBatchBytes) : stored;
      yield* readParts(head, body, from, body === stored ? 0 : body.length);
    } catch (cause) {
      const isRecord = cause instanceof RecordError;
      const what = isRecord ? `record at offset ${cause.offset}` : `batch at offset ${readInt64(batch, 0)}`;
      const reason = isKitError(cause) ? cause.message : 'Its bytes are malformed.';
      const next = isRecord ? cause.offset + 1 : head?.nextOffset;
      const fix = next === undefined ? '' : ` To pass over it, go on from offset ${next}.`;
      throw new KitError(
        'DECODE_FAILED',
        `Cannot read the ${what}${source ? ` of ${source}` : ''}. ${reason}${fix}`,
        { cause },
      );
    }
    at = end;
  }
}

type BatchHead = ReturnType<typeof readHead>;

function readHead(batch: Buffer) {
  if (batch.readInt8(batchField.magic) !== 2) {
    throw new KitError('DECODE_FAILED', 'It is in a message format older than Kafka 0.11.');
  }
  if (batch.readUInt32BE(batchField.crc) !== crc32c(batch.subarray(batchField.attributes))) {
    throw new KitError('DECODE_FAILED', 'Its checksum does not match.');
  }
  const attributes = batch.readInt16BE(batchField.attributes);
  const logAppendTime = (attributes & 0x08) !== 0;
  const baseOffset = readInt64(batch, batchField.baseOffset);
  const lastOffsetDelta = batch.readInt32BE(batchField.lastOffsetDelta);
  const count = batch.readInt32BE(batchField.count);
  if (count < 0 || lastOffsetDelta < 0) throw new RangeError('A count is negative.');
  return {
    baseOffset,
    nextOffset: baseOffset + lastOffsetDelta + 1,
    count,
    codec: attributes & 0x07,
    baseTime: readInt64(batch, logAppendTime ? batchField.maxTimestamp : batchField.firstTimestamp),
    producerId: batch.readBigInt64BE(batchField.producerId),
    transactional: (attributes & 0x10) !== 0,
    control: (attributes & 0x20) !== 0,
    logAppendTime,
  };
}

function* readParts(
  head: BatchHead,
  body: Buffer,
  from: number,
  unpackedBytes: number,
): Generator<FetchedBatch> {
  const { baseOffset, baseTime, producerId, transactional, control, logAppendTime } = head;
  const reader = new WireReader(body);
  let records: FetchedRecord[] = [];
  let heapBytes = 0;

  function takePart(nextOffset: number): FetchedBatch {
    const heldBytes = unpackedBytes + heapBytes;
    const part = {
      baseOffset,
      nextOffset,
      producerId,
      transactional,
      control,
      logAppendTime,
      records,
      heldBytes,
    };
    records = [];
    heapBytes = 0;
    return part;
  }

  for (let left = head.count, least = baseOffset; left > 0; left--) {
    const end = reader.varint() + reader.at;
    reader.skip(1); // attributes
    const timeDelta = reader.varint();
    const offset = baseOffset + reader.varint();
    if (offset < least || offset >= head.nextOffset) throw new RangeError('An offset is out of order.');
    least = offset + 1;
    if (offset < from) {
      reader.skip(end - reader.at);
      continue;
    }
    if (heapBytes >= partHeapBytes) yield takePart(offset);
    const key = reader.bytes(reader.varint());
    const value = reader.bytes(reader.varint());
    const headersAt = reader.at;
    const headers = readHeaders(reader);
    if (!headers) {
      if (records.length > 0) yield takePart(offset);
      throw new RecordError(offset, `It has more than ${headerLimits}.`);
    }
    if (reader.at !== end) throw new RangeError('A record is not as long as it says.');
    records.push({ timestamp: logAppendTime ? baseTime : baseTime + timeDelta, offset, key, value, headers });
    heapBytes += recordHeapBytes + headers.length * headerHeapBytes + (end - headersAt);
  }
  if (head.count > 0 && reader.at < body.length) throw new RangeError('Bytes follow the last record.');
  yield takePart(head.nextOffset);
}

/** Undefined if they are over the limits. */
function readHeaders(reader: WireReader): RawHeader[] | undefined {
  const count = reader.varint();
  if (count < 0) throw new RangeError('A count is negative.');
  if (count > maxHeaders) return undefined;
  const headers: RawHeader[] = [];
  for (let nameBytes = 0; headers.length < count; ) {
    const size = reader.varint();
    const start = reader.skip(size);
    nameBytes += size;
    if (nameBytes > maxHeaderNameBytes) return undefined;
    headers.push({
      name: reader.buffer.toString('utf8', start, start + size),
      value: reader.bytes(reader.varint()),
    });
  }
  return headers;
}
