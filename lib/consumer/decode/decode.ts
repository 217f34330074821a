import type { Deadline } from '../../runtime/deadline.ts';
import {
  andThen,
  type Codec,
  type CodecContext,
  type Decoder,
  type MaybePromise,
} from '../../topic/codec.ts';
import { eventNameHeader } from '../../topic/event-id.ts';
import type { RecordHeaders } from '../../topic/headers.ts';
import type { RawHeader, RawRecord, SchemaMetadata } from '../../topic/record.ts';
import type { Topic } from '../../topic/topic.ts';
import { eventIdOf } from '../event/identity.ts';
import { rawHeaders, toRaw, WireHeaders, type WireRecord } from '../event/wire.ts';
import type { ConsumedRecord } from '../types.ts';

type Field = CodecContext['field'];

export type Codecs = Pick<Topic, 'name' | 'key' | 'value'>;

export class DecodedRecord implements ConsumedRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestamp: number;
  readonly id: string;
  readonly key: unknown;
  readonly value: unknown;
  readonly headers: RecordHeaders;
  readonly #wire: WireRecord;
  #raw: RawRecord | undefined;

  constructor(wire: WireRecord, topic: string, key: unknown, value: unknown) {
    this.topic = topic;
    this.partition = wire.partition;
    this.offset = wire.offset;
    this.timestamp = wire.timestamp;
    this.id = eventIdOf(wire);
    this.key = key;
    this.value = value;
    this.headers = new WireHeaders(wire);
    this.#wire = wire;
  }

  /** Read on demand, so that a consumer without events does not pay for it. */
  get event(): string | undefined {
    return this.headers.get(eventNameHeader) || undefined;
  }

  get raw(): RawRecord {
    this.#raw ??= toRaw(this.#wire);
    return this.#raw;
  }

  /** `JSON.stringify` throws on a bigint, which would make a log line fail its record. */
  toJSON(): object {
    return { ...this, key: withoutBigints(this.key), value: withoutBigints(this.value) };
  }
}

function withoutBigints(value: unknown): unknown {
  try {
    const text = JSON.stringify(value, (_name, item) => (typeof item === 'bigint' ? String(item) : item));
    return text && JSON.parse(text);
  } catch {
    // A cycle, which is the caller's to deal with.
    return value;
  }
}

export class DecodeContext implements CodecContext {
  readonly topic: string;
  readonly field: Field;
  readonly deadline: Deadline;
  readonly schemaMetadata: SchemaMetadata | undefined;
  readonly #wire: WireRecord;

  constructor(wire: WireRecord, field: Field, deadline: Deadline) {
    this.topic = wire.topic;
    this.field = field;
    this.deadline = deadline;
    this.schemaMetadata = field === 'key' ? wire.keySchemaMetadata : wire.valueSchemaMetadata;
    this.#wire = wire;
  }

  get headers(): readonly RawHeader[] {
    return rawHeaders(this.#wire);
  }

  /** For a codec that needs one header of each record, and should not pay for all. */
  header(name: string): Buffer | undefined {
    return new WireHeaders(this.#wire).bytes(name);
  }
}

/** Gives a promise only if a codec has to wait. Throws whatever the codec throws. */
export function decodeFields(
  wire: WireRecord,
  topic: Codecs,
  deadline: Deadline,
): MaybePromise<ConsumedRecord> {
  return andThen(decodeField(wire, 'key', topic.key, deadline), (key) =>
    andThen(
      decodeField(wire, 'value', topic.value, deadline),
      (value) => new DecodedRecord(wire, topic.name, key, value),
    ),
  );
}

export function decodeField(wire: WireRecord, field: Field, codec: Codec, deadline: Deadline): unknown {
  const base64 = field === 'key' ? wire.key : wire.value;
  if (base64 == null) return null;
  const context = new DecodeContext(wire, field, deadline);
  const { fromAscii } = codec.decode as Decoder;
  const text = field === 'key' ? wire.keyAscii : wire.valueAscii;
  if (fromAscii && text !== undefined) return fromAscii(text, context);
  return codec.decode(Buffer.from(base64, 'base64'), context);
}
