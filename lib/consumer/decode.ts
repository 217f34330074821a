import { type Deadline, deadlineError, onExpiry } from '../runtime/deadline.ts';
import type { CodecContext, MaybePromise } from '../topic/codec.ts';
import type { RawHeader, RawRecord, SchemaMetadata } from '../topic/record.ts';
import type { Binding } from './routes.ts';
import type { ConsumedRecord } from './types.ts';
import { eventIdOfWire, fromBase64, rawHeaders, WireHeaders, type WireRecord } from './wire.ts';

class LazyRawRecord implements RawRecord {
  // An own property, so that a spread copies it. One shared accessor keeps that cheap.
  static readonly #headersProperty: PropertyDescriptor = {
    enumerable: true,
    get(this: LazyRawRecord) {
      this.#headers ??= rawHeaders(this.#wire);
      return this.#headers;
    },
  };

  readonly key: Buffer | null;
  readonly value: Buffer | null;
  declare readonly headers: readonly RawHeader[];
  readonly #wire: WireRecord;
  #headers: RawHeader[] | undefined;

  constructor(wire: WireRecord) {
    this.key = fromBase64(wire.key);
    this.value = fromBase64(wire.value);
    this.#wire = wire;
    Object.defineProperty(this, 'headers', LazyRawRecord.#headersProperty);
  }
}

class DecodeContext implements CodecContext {
  readonly topic: string;
  readonly field: 'key' | 'value';
  readonly deadline: Deadline;
  readonly schemaMetadata: SchemaMetadata | undefined;
  readonly #raw: RawRecord;

  constructor(wire: WireRecord, raw: RawRecord, field: 'key' | 'value', deadline: Deadline) {
    this.topic = wire.topic;
    this.field = field;
    this.deadline = deadline;
    this.schemaMetadata = field === 'key' ? wire.keySchemaMetadata : wire.valueSchemaMetadata;
    this.#raw = raw;
  }

  get headers(): readonly RawHeader[] {
    return this.#raw.headers;
  }
}

/** Gives a promise only if a codec has to wait. Throws whatever the codec throws. */
export function decodeRecord(
  wire: WireRecord,
  topic: Binding['topic'],
  deadline: Deadline,
): MaybePromise<ConsumedRecord> {
  const raw = new LazyRawRecord(wire);
  const key = raw.key && topic.key.decode(raw.key, new DecodeContext(wire, raw, 'key', deadline));
  if (key instanceof Promise) {
    const decoding = key.then(async (decoded) =>
      toRecord(wire, topic.name, raw, decoded, await decodeValue(wire, topic, raw, deadline)),
    );
    return bounded(decoding, deadline);
  }
  const value = decodeValue(wire, topic, raw, deadline);
  if (value instanceof Promise) {
    return bounded(
      value.then((decoded) => toRecord(wire, topic.name, raw, key, decoded)),
      deadline,
    );
  }
  return toRecord(wire, topic.name, raw, key, value);
}

function bounded(decoding: Promise<ConsumedRecord>, deadline: Deadline): Promise<ConsumedRecord> {
  return new Promise((resolve, reject) => {
    const cancel = onExpiry(deadline, () => reject(deadlineError(deadline, 'decoding a record')));
    decoding.finally(cancel).then(resolve, reject);
  });
}

function decodeValue(wire: WireRecord, topic: Binding['topic'], raw: RawRecord, deadline: Deadline): unknown {
  return raw.value && topic.value.decode(raw.value, new DecodeContext(wire, raw, 'value', deadline));
}

function toRecord(
  wire: WireRecord,
  topic: string,
  raw: RawRecord,
  key: unknown,
  value: unknown,
): ConsumedRecord {
  return {
    topic,
    partition: wire.partition,
    offset: wire.offset,
    timestamp: wire.timestamp,
    id: eventIdOfWire(wire),
    key,
    value,
    headers: new WireHeaders(wire),
    raw,
  };
}
