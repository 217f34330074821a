import { messageOf } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { bytes } from '../../topic/bytes.ts';
import { andThen, type Codec, type MaybePromise } from '../../topic/codec.ts';
import { eventSetOf, unknownEventError } from '../../topic/events.ts';
import { parseExactJson } from '../../topic/exact-json.ts';
import { PermanentError } from '../errors.ts';
import { WireHeaders, type WireRecord } from '../event/wire.ts';
import type { AnyConsumerOptions } from '../options.ts';
import type { ConsumedRecord } from '../types.ts';
import { type Codecs, DecodeContext, DecodedRecord, decodeField, decodeFields } from './decode.ts';

export type EventOptions = Pick<AnyConsumerOptions, 'eventName' | 'unknownEvents' | 'fallback'>;

/** Decodes a record with its event's codec. */
export function decodeNamed(
  wire: WireRecord,
  topic: Codecs,
  deadline: Deadline,
  options: EventOptions,
): MaybePromise<ConsumedRecord> {
  const events = eventSetOf(topic);
  const { eventName, fallback, unknownEvents } = options;
  if (!events)
    return andThen(decodeFields(wire, topic, deadline), (record) => namedOnDemand(record, eventName));
  const base64 = wire.value;
  const value = base64 == null ? null : () => Buffer.from(base64, 'base64');
  const found = andThen(givenName(wire, topic, deadline, eventName), (given) =>
    events.find(value, new DecodeContext(wire, 'value', deadline), given),
  );
  return andThen(found, ({ name, codec }) => {
    if (!codec && (unknownEvents || !fallback)) throw unknownEventError(events, name);
    const codecs = { name: topic.name, key: topic.key, value: codec ?? (bytes() as Codec) };
    return andThen(decodeFields(wire, codecs, deadline), (record) => {
      if (!codec) unknownValues.add(record.headers);
      return withEvent(record, name);
    });
  });
}

const unknownValues = new WeakSet<object>();

/** Whether the record is of an event that the topic's definition lacks. It holds for a middleware's copy too. */
export const isUnknownEvent = ({ headers }: ConsumedRecord): boolean => unknownValues.has(headers);

const withEvent = (record: ConsumedRecord, value: string | undefined): ConsumedRecord =>
  Object.defineProperty(record, 'event', { value, enumerable: true, configurable: true });

/** What the consumer's `eventName` says. A function runs before the value's codec is known, so it sees plain JSON. */
function givenName(
  wire: WireRecord,
  topic: Codecs,
  deadline: Deadline,
  eventName: EventOptions['eventName'],
): MaybePromise<string | undefined> {
  if (typeof eventName !== 'function') return eventName && new WireHeaders(wire).get(eventName);
  return andThen(decodeField(wire, 'key', topic.key, deadline), (key) => {
    const record = new DecodedRecord(wire, topic.name, key, null);
    Object.defineProperty(record, 'value', { get: () => jsonOrBytes(record.raw.value) });
    try {
      const name: unknown = eventName(record) ?? undefined;
      if (name === undefined || typeof name === 'string') return name;
      throw new Error(`it gave a value of type ${typeof name}. Return a string.`);
    } catch (cause) {
      throw new PermanentError(`The eventName function failed: ${messageOf(cause)}`, { cause });
    }
  });
}

function jsonOrBytes(value: Buffer | null): unknown {
  try {
    return value && parseExactJson(value.toString().trimStart());
  } catch {
    return value;
  }
}

/** Without `events`, nothing needs the name until a route or a handler asks for it. */
function namedOnDemand(record: ConsumedRecord, eventName: EventOptions['eventName']): ConsumedRecord {
  if (eventName === undefined) return record;
  const get = (): string | undefined => {
    // The function may itself read `event`, and then gets the usual header's.
    Reflect.deleteProperty(record, 'event');
    const name = typeof eventName === 'string' ? record.headers.get(eventName) : eventName(record);
    return withEvent(record, name).event;
  };
  return Object.defineProperty(record, 'event', { get, configurable: true });
}
