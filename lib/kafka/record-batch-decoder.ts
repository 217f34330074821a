import { isKitError, KitError } from '../errors.ts';
import type { RawHeader, RawRecord } from '../topic/record.ts';
import { decompress } from './compression/index.ts';
import { crc32c } from './crc32c.ts';
import { batchField } from './record-batch.ts';
import { readInt64, WireReader } from './wire.ts';

export interface FetchedRecord extends RawRecord {
  readonly offset: number;
  readonly timestamp: number;
}

export interface FetchedBatch {
  readonly baseOffset: number;
  /** Where the next batch may start, even if compaction removed this one's last records. */
  readonly nextOffset: number;
  readonly producerId: bigint;
  readonly transactional: boolean;
  /** A transaction's commit or abort marker, and no user's record. */
  readonly control: boolean;
  readonly logAppendTime: boolean;
  /** Views of the fetched bytes, unless the batch was compressed. */
  readonly records: FetchedRecord[];
}

const defaultMaxBatchBytes = 64 * 1024 * 1024;

/**
 * Decodes the record set of a fetch, one batch at a time, checking each CRC. A last batch that the
 * broker cut short is left out. No batch may decompress to more than `maxBatchBytes`.
 */
export async function* decodeRecordBatches(
  recordSet: Buffer,
  maxBatchBytes: number = defaultMaxBatchBytes,
): AsyncGenerator<FetchedBatch> {
  for (let at = 0; at + batchField.magic < recordSet.length; ) {
    const end = at + batchField.leaderEpoch + recordSet.readUInt32BE(at + batchField.length);
    if (end > recordSet.length) return;
    const baseOffset = readInt64(recordSet, at);
    yield await decodeBatch(recordSet.subarray(at, end), baseOffset, maxBatchBytes).catch((cause) => {
      const reason = isKitError(cause) ? cause.message : 'Its bytes are malformed.';
      throw new KitError('DECODE_FAILED', `Cannot read the batch at offset ${baseOffset}. ${reason}`, {
        cause,
      });
    });
    at = end;
  }
}

async function decodeBatch(batch: Buffer, baseOffset: number, maxBytes: number): Promise<FetchedBatch> {
  if (batch.readInt8(batchField.magic) !== 2) {
    throw new KitError('DECODE_FAILED', 'It is in a message format older than Kafka 0.11.');
  }
  if (batch.readUInt32BE(batchField.crc) !== crc32c(batch.subarray(batchField.attributes))) {
    throw new KitError('DECODE_FAILED', 'Its checksum does not match.');
  }
  const attributes = batch.readInt16BE(batchField.attributes);
  const logAppendTime = (attributes & 0x08) !== 0;
  const baseTime = readInt64(batch, logAppendTime ? batchField.maxTimestamp : batchField.firstTimestamp);
  const count = batch.readInt32BE(batchField.count);
  const records: FetchedRecord[] = [];
  if (count > 0) {
    const reader = new WireReader(
      await decompress(attributes & 0x07, batch.subarray(batchField.records), maxBytes),
    );
    while (records.length < count) {
      reader.varint();
      reader.skip(1);
      const timeDelta = reader.varint();
      records.push({
        timestamp: logAppendTime ? baseTime : baseTime + timeDelta,
        offset: baseOffset + reader.varint(),
        key: reader.bytes(reader.varint()),
        value: reader.bytes(reader.varint()),
        headers: readHeaders(reader),
      });
    }
  }
  return {
    baseOffset,
    nextOffset: baseOffset + batch.readInt32BE(batchField.lastOffsetDelta) + 1,
    producerId: batch.readBigInt64BE(batchField.producerId),
    transactional: (attributes & 0x10) !== 0,
    control: (attributes & 0x20) !== 0,
    logAppendTime,
    records,
  };
}

function readHeaders(reader: WireReader): RawHeader[] {
  const headers: RawHeader[] = [];
  for (let left = reader.varint(); left > 0; left--) {
    headers.push({
      name: reader.bytes(reader.varint())?.toString() ?? '',
      value: reader.bytes(reader.varint()),
    });
  }
  return headers;
}
