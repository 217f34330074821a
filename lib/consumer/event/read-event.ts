import { KitError } from '../../errors.ts';
import type { SchemaMetadata, StoredRecord } from '../../topic/record.ts';
import { type PartitionRef, toStored, type WireRecord } from './wire.ts';

/** A record as Lambda delivers it. Key and value are base64, and header bytes are signed. */
export interface KafkaEventRecord {
  readonly topic: string;
  /** EventBridge Pipes may give it as text. */
  readonly partition: number | string;
  readonly offset: number | string;
  readonly timestamp: number;
  readonly timestampType?: string;
  readonly key?: string | null | undefined;
  readonly value?: string | null | undefined;
  readonly headers?: readonly Readonly<Record<string, readonly number[] | null>>[] | null | undefined;
  readonly keySchemaMetadata?: SchemaMetadata | undefined;
  readonly valueSchemaMetadata?: SchemaMetadata | undefined;
}

/** From an MSK or self-managed event source mapping, or the array of EventBridge Pipes. */
export type KafkaEvent =
  | {
      readonly eventSource?: string;
      readonly eventSourceArn?: string;
      readonly bootstrapServers?: string;
      readonly records: Readonly<Record<string, readonly KafkaEventRecord[]>>;
    }
  | readonly KafkaEventRecord[];

/** One partition's records, in offset order. */
export interface PartitionRecords extends PartitionRef {
  /** Its key in the event, by which a partial response names it. */
  readonly name: string;
  readonly records: WireRecord[];
}

type Fields = Readonly<Record<string, unknown>>;

const kafkaSource = /^(aws:kafka|(aws:)?SelfManagedKafka)$/;

/** Checks the event's shape, and runs no codec. Throws `INVALID_EVENT`. */
export function readEvent(event: unknown): PartitionRecords[] {
  if (Array.isArray(event)) {
    checkSource(event[0]?.eventSource);
    return groupByPartition([[undefined, event]]);
  }
  if (!isObject(event)) throw notKafka(`it is ${event === null ? 'null' : `of type ${typeof event}`}`);
  checkSource(event.eventSource ?? (event.Records as Fields[] | undefined)?.[0]?.eventSource);
  if (!isObject(event.records)) throw notKafka('it has no "records" object');
  return groupByPartition(Object.entries(event.records));
}

/** Every record of a Kafka event, with its exact bytes. Throws `INVALID_EVENT`. */
export function storedRecordsOf(event: unknown): StoredRecord[] {
  return readEvent(event).flatMap(({ records }) => records.map(toStored));
}

export function groupByPartition(lists: [name: string | undefined, list: unknown][]): PartitionRecords[] {
  const groups = new Map<string, PartitionRecords>();
  for (const [name, list] of lists) {
    const where = name === undefined ? '' : `records[${JSON.stringify(name.slice(0, 300))}]`;
    if (!Array.isArray(list)) throw notKafka(`${where} is not a list`);
    let group: PartitionRecords | undefined;
    for (let index = 0; index < list.length; index++) {
      const record = readRecord(list[index], where, index);
      if (group?.partition !== record.partition || group.topic !== record.topic) {
        const { topic, partition } = record;
        const id = `${topic}-${partition}`;
        group = groups.get(id) ?? { name: name ?? id, topic, partition, records: [] };
        groups.set(id, group);
      }
      group.records.push(record);
    }
  }
  for (const { records } of groups.values()) records.sort((a, b) => a.offset - b.offset);
  return [...groups.values()];
}

function readRecord(given: unknown, where: string, index: number): WireRecord {
  if (!isObject(given)) throw notKafka(`${where}[${index}] is not an object`);
  const { topic, key, value, headers, keySchemaMetadata, valueSchemaMetadata } = given;
  const record = {
    topic,
    partition: digits(given.partition),
    offset: digits(given.offset),
    timestamp: digits(given.timestamp),
    key,
    value,
    headers,
    keySchemaMetadata,
    valueSchemaMetadata,
    keyAscii: asciiOf(key),
    valueAscii: asciiOf(value),
  };
  const field = malformedField(record);
  if (field) throw notKafka(`${where}[${index}].${field} is missing or malformed`);
  if (record.keyAscii !== false && record.valueAscii !== false) return record as WireRecord;
  throw new KitError(
    'INVALID_EVENT',
    `The key or value of ${where}[${index}] is not base64. Give the consumer the event as Lambda sent it, and leave decoding to the topic's codecs.`,
  );
}

function malformedField({
  topic,
  partition,
  offset,
  timestamp,
  key,
  value,
  headers,
}: Fields): string | false {
  if (typeof topic !== 'string') return 'topic';
  if (!isCount(partition)) return 'partition';
  if (!isCount(offset)) return 'offset';
  // Kafka's timestamps are 64-bit, and a producer may set any.
  if (!Number.isInteger(timestamp)) return 'timestamp';
  if (key != null && typeof key !== 'string') return 'key';
  if (value != null && typeof value !== 'string') return 'value';
  return headers != null && !(Array.isArray(headers) && headers.every(isHeader)) && 'headers';
}

/**
 * The bytes as text if they are all ASCII, and false if `base64` is not base64. `Buffer.from` would read any text,
 * and `atob` forgives spaces and missing padding, which the length shows.
 */
function asciiOf(base64: unknown): string | false | undefined {
  if (typeof base64 !== 'string') return undefined;
  const padding = base64.endsWith('==') ? 2 : Number(base64.endsWith('='));
  try {
    const text = atob(base64);
    if (text.length !== (base64.length / 4) * 3 - padding) return false;
    return Buffer.byteLength(text) === text.length ? text : undefined;
  } catch {
    return false;
  }
}

function isHeader(header: unknown): boolean {
  if (!isObject(header)) return false;
  for (const name in header) {
    const value = header[name];
    if (!(Array.isArray(value) || value == null || typeof value === 'string' || value instanceof Uint8Array))
      return false;
  }
  return true;
}

const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const digits = (value: unknown): unknown =>
  typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;

function checkSource(source: unknown): void {
  if (source !== undefined && !kafkaSource.test(String(source))) {
    throw notKafka(`its source is ${JSON.stringify(String(source).slice(0, 50))}`);
  }
}

function notKafka(reason: string): KitError {
  return new KitError(
    'INVALID_EVENT',
    `This is not a Kafka event: ${reason}. Invoke the consumer from an MSK or self-managed Kafka event source mapping, or from a pipe with no input transformer.`,
  );
}
