import { isKitError, KitError } from '../errors.ts';
import type { BatchHeader } from '../kafka/record-batch.ts';
import { type Deadline, within } from '../runtime/deadline.ts';
import { andThen, type Codec, type CodecContext, type Encodable, type MaybePromise } from '../topic/codec.ts';
import { eventIdHeader } from '../topic/event-id.ts';
import { codecToWrite, eventNameIn, eventNameRule, eventSetOf, isEventName } from '../topic/events.ts';
import type { RawHeader } from '../topic/record.ts';
import { text } from '../topic/text.ts';
import { timestampUnitProblem } from '../topic/timestamp.ts';
import type { EventTopic, Topic } from '../topic/topic.ts';
import { type Draft, toOutgoing } from './draft.ts';
import { type HeaderInput, readHeaders, sameHeaders, withEventName } from './header-input.ts';
import { randomEventId } from './random-id.ts';
import { placementProblem } from './record-checks.ts';
import { SendError, type SendOutcome } from './send-error.ts';
import { addTraceHeaders } from './trace-headers.ts';
import type { OutgoingRecord } from './writer.ts';

/** A record for topic `T`, whose codecs give the types of its key and value. With `events`, `event` picks the codec. */
export type ProducerRecord<T extends Topic = Topic> = PlainRecord<T> | EventRecord<T>;

export interface PlainRecord<T extends Topic> extends RecordFields<T> {
  /** Written as the `x-event-name` header. Default: that header, if it is given. */
  readonly event?: (T extends EventTopic ? never : string) | undefined;
  /** Null is a tombstone. */
  readonly value: Encodable<T['value']> | null;
}

export interface NamedRecord<T extends Topic, Name, Value> extends RecordFields<T> {
  readonly event: Name;
  /** Null is a tombstone. */
  readonly value: Value | null;
}

type EventRecord<T extends Topic> =
  T extends EventTopic<infer Events>
    ? { [Name in keyof Events & string]: NamedRecord<T, Name, Encodable<Events[Name]>> }[keyof Events &
        string]
    : never;

export interface RecordFields<T extends Topic> {
  /** Records with the same key stay in order. Default: none. */
  readonly key?: Encodable<T['key']> | null | undefined;
  readonly headers?: HeaderInput | undefined;
  /** Written as the `x-event-id` header. Default: that header if it is given, else a random UUID. */
  readonly id?: string | undefined;
  /** Default: the partitioner's choice. */
  readonly partition?: number | undefined;
  /** A Date or epoch milliseconds. Default: now. */
  readonly timestamp?: Date | number | undefined;
}

export interface EncodeOptions {
  /** The topic's name on the cluster. */
  readonly name: string;
  readonly deadline: Deadline;
  /** From `traceHeaders`. Default: none. */
  readonly trace?: readonly RawHeader[] | undefined;
  /** The id of a record that has none. Default: a random UUID. */
  readonly idFor?: ((index: number) => string) | undefined;
}

export interface EncodedRecords<Record = OutgoingRecord> {
  readonly ids: string[];
  readonly records: Record[];
}

type OpenDraft = { -readonly [Name in keyof Draft]: Draft[Name] };

const encodeText = text().encode;

const invalid = (message: string): KitError => new KitError('INVALID_RECORD', message);

/**
 * Checks and encodes every record, and returns a promise only if a codec has to wait. If any record
 * is bad, it throws or rejects with a SendError in which all have failed.
 */
export function encodeRecords<T extends Topic>(
  topic: T,
  inputs: readonly ProducerRecord<T>[],
  options: EncodeOptions,
): MaybePromise<EncodedRecords> {
  return andThen(draftRecords(topic, inputs, options), ({ ids, records }) => ({
    ids,
    records: records.map(toOutgoing),
  }));
}

/** As `encodeRecords`, but text is left as text. */
export function draftRecords<T extends Topic>(
  topic: T,
  inputs: readonly ProducerRecord<T>[],
  options: EncodeOptions,
): MaybePromise<EncodedRecords<Draft>> {
  const keyIsText = topic.key?.encode === encodeText;
  const valueIsText = topic.value.encode === encodeText;
  const events = eventSetOf(topic);
  const { name, deadline, trace = [], idFor } = options;
  const contexts = {
    key: { topic: name, field: 'key', deadline },
    value: { topic: name, field: 'value', deadline },
  } as const;
  const ids = new Array<string>(inputs.length);
  const records = new Array<OpenDraft>(inputs.length);
  const errors = new Map<number, KitError>();
  const waits: Promise<void>[] = [];
  let sharedHeaders: readonly BatchHeader[] = [];

  function fail(index: number, cause: unknown): void {
    const error = isKitError(cause)
      ? cause
      : new KitError('ENCODE_FAILED', "The topic's codec threw for this record; see the cause.", { cause });
    if (!errors.has(index)) errors.set(index, error);
  }

  function encode(index: number, codec: Codec, value: unknown, context: CodecContext): Buffer | null {
    if (value === null || value === undefined) return null;
    const bytes = codec.encode(value, context);
    if (!(bytes instanceof Promise)) return checked(bytes);
    const stored = bytes.then((result) => {
      const record = records[index];
      if (record) record[context.field] = checked(result);
    });
    waits.push(stored.catch((cause) => fail(index, cause)));
    return null;
  }

  function draft(input: ProducerRecord, index: number): Draft {
    if (typeof input !== 'object' || input === null || input.value === undefined) {
      throw invalid('A record must be an object with a value. For a tombstone, give value: null.');
    }
    let headers = readHeaders(input.headers);
    const idHeader = headers.findLast(isEventId);
    const id = input.id ?? (idHeader?.value?.toString() || (idFor?.(index) ?? randomEventId()));
    if (!isWellFormedText(id) || id === '') throw invalid('The id must be non-empty text.');
    ids[index] = id;
    if (idHeader) headers = headers.filter((header) => !isEventId(header));
    let event = input.event ?? undefined;
    if (event !== undefined && !isEventName(event)) throw invalid(`The event must be ${eventNameRule}.`);
    if (events)
      event ??= eventNameIn(events, (header) => headers.findLast(({ name }) => name === header)?.value);
    // A tombstone never meets the codec that would refuse its name.
    if (events && event !== undefined && input.value === null) codecToWrite(events, event);
    if (event !== undefined) headers = withEventName(headers, event, events);
    addTraceHeaders(headers, trace);
    // The copy has no spare room, and is kept until the record is written.
    if (!sameHeaders(headers, sharedHeaders)) sharedHeaders = headers.slice();
    const record = {
      topic: name,
      key:
        keyIsText && isWellFormedText(input.key)
          ? input.key
          : encode(index, topic.key, input.key, contexts.key),
      value:
        valueIsText && isWellFormedText(input.value)
          ? input.value
          : encode(index, topic.value, input.value, events ? { ...contexts.value, event } : contexts.value),
      headers: sharedHeaders,
      lastHeader: { name: eventIdHeader, value: id },
      partition: input.partition,
      timestamp: input.timestamp instanceof Date ? input.timestamp.getTime() : input.timestamp,
    };
    const problem = placementProblem(record);
    if (problem) throw invalid(problem);
    const wrongUnit = typeof input.timestamp === 'number' && timestampUnitProblem(input.timestamp);
    if (wrongUnit) throw invalid(`The timestamp ${wrongUnit}, or give a Date.`);
    return record;
  }

  for (let index = 0; index < inputs.length; index++) {
    try {
      records[index] = draft(inputs[index] as ProducerRecord, index);
    } catch (cause) {
      ids[index] ??= idFor?.(index) ?? randomEventId();
      fail(index, cause);
    }
  }

  function conclude(): EncodedRecords<Draft> {
    if (errors.size > 0) throw refusal(topic.name, ids, errors);
    return { ids, records };
  }
  if (waits.length === 0) return conclude();
  return within(deadline, 'encoding the records', () => Promise.all(waits)).then(
    conclude,
    (error: KitError) => {
      throw new SendError(
        topic.name,
        ids.map((id, index) => ({ id, status: 'failed', error: errors.get(index) ?? error })),
      );
    },
  );
}

const isWellFormedText = (value: unknown): value is string =>
  typeof value === 'string' && value.isWellFormed();

const isEventId = ({ name }: BatchHeader): boolean => name === eventIdHeader;

function checked(bytes: Buffer): Buffer {
  if (bytes instanceof Uint8Array) return bytes;
  throw new KitError('ENCODE_FAILED', "The topic's codec must encode to a Buffer.");
}

function refusal(topic: string, ids: readonly string[], errors: ReadonlyMap<number, KitError>): SendError {
  const first = ids.findIndex((_, index) => errors.has(index));
  const cause = errors.get(first) as KitError;
  const heldBack = new KitError('SEND_FAILED', `Not sent, because record ${first} could not be encoded.`, {
    cause,
    retriable: true,
  });
  const outcomes = ids.map(
    (id, index): SendOutcome => ({ id, status: 'failed', error: errors.get(index) ?? heldBack }),
  );
  return new SendError(topic, outcomes, first);
}
