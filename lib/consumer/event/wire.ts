import { type RecordHeaders, recordHeaders } from '../../topic/headers.ts';
import type { RawHeader, RawRecord, SchemaMetadata, StoredRecord } from '../../topic/record.ts';

type HeaderBytes = readonly number[] | Uint8Array;

type WireHeader = Readonly<Record<string, HeaderBytes | null>>;

export interface PartitionRef {
  /** The name on the cluster. */
  readonly topic: string;
  readonly partition: number;
}

export const partitionName = ({ topic, partition }: PartitionRef): string => `${topic}-${partition}`;

/**
 * A record in the event's own form. Bytes are made from it on demand, so a handler that changes its Buffers cannot
 * change a dead letter.
 */
export interface WireRecord extends PartitionRef {
  readonly offset: number;
  readonly timestamp: number;
  readonly key?: string | null | undefined;
  readonly value?: string | null | undefined;
  /** Their bytes as text, where checking the event found them all to be ASCII. */
  readonly keyAscii?: string | undefined;
  readonly valueAscii?: string | undefined;
  readonly headers?: readonly WireHeader[] | null | undefined;
  readonly keySchemaMetadata?: SchemaMetadata | undefined;
  readonly valueSchemaMetadata?: SchemaMetadata | undefined;
}

export function fromBase64(text: string | null | undefined): Buffer | null {
  return text == null ? null : Buffer.from(text, 'base64');
}

export function toRaw(wire: WireRecord): RawRecord {
  return { key: fromBase64(wire.key), value: fromBase64(wire.value), headers: rawHeaders(wire) };
}

export function toStored(wire: WireRecord): StoredRecord {
  const { topic, partition, offset, timestamp, keySchemaMetadata, valueSchemaMetadata } = wire;
  const metadata = {
    ...(keySchemaMetadata && { keySchemaMetadata }),
    ...(valueSchemaMetadata && { valueSchemaMetadata }),
  };
  return { topic, partition, offset, timestamp, ...toRaw(wire), ...metadata };
}

export function toWire(record: StoredRecord): WireRecord {
  return {
    ...record,
    key: record.key?.toString('base64'),
    value: record.value?.toString('base64'),
    headers: record.headers.map(({ name, value }) => ({ [name]: value })),
  };
}

/** Lambda delivers a null-valued header as `{}`. With its name gone, it is left out. */
export function rawHeaders(wire: WireRecord): RawHeader[] {
  return (wire.headers ?? []).flatMap((header) =>
    Object.entries(header).map(([name, value]) => ({ name, value: value && Buffer.from(value) })),
  );
}

/** Decodes only the header that is asked for. */
export class WireHeaders implements RecordHeaders {
  readonly #wire: WireRecord;

  constructor(wire: WireRecord) {
    this.#wire = wire;
  }

  get(name: string): string | undefined {
    const value = lastValue(this.#wire, name);
    return value ? headerText(value) : undefined;
  }

  getAll(name: string): string[] {
    return recordHeaders(rawHeaders(this.#wire)).getAll(name);
  }

  bytes(name: string): Buffer | undefined {
    const value = lastValue(this.#wire, name);
    return value ? Buffer.from(value) : undefined;
  }

  /** Each name's last value, as text. */
  toJSON(): Record<string, string | null> {
    return Object.fromEntries(
      rawHeaders(this.#wire).map(({ name, value }) => [name, value?.toString() ?? null]),
    );
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }
}

export function lastValue({ headers }: WireRecord, name: string): HeaderBytes | null | undefined {
  for (let index = (headers?.length ?? 0) - 1; index >= 0; index--) {
    const header = headers?.[index] as WireHeader;
    const value = header[name];
    if (value !== undefined && (Array.isArray(value) || Object.hasOwn(header, name))) return value;
  }
  return undefined;
}

const shortHeaderBytes = 256;

export function headerText(bytes: HeaderBytes): string {
  if (Array.isArray(bytes) && bytes.length <= shortHeaderBytes) {
    let bits = 0;
    for (let index = 0; index < bytes.length; index++) bits |= bytes[index] as number;
    // ASCII needs no Buffer.
    if (bits >>> 7 === 0) return String.fromCharCode.apply(null, bytes);
  }
  return Buffer.from(bytes).toString();
}
