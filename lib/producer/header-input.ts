import { KitError } from '../errors.ts';
import type { BatchHeader, Field } from '../kafka/record-batch.ts';
import { asBuffer } from '../topic/bytes.ts';
import { eventNameHeader } from '../topic/event-id.ts';
import type { EventSet } from '../topic/events.ts';
import type { RawHeader } from '../topic/record.ts';

/** Text, numbers and booleans are written as UTF-8. Null is a header with no value, and undefined is left out. */
export type HeaderValue = string | number | bigint | boolean | Uint8Array | null | undefined;

/** By name, where an array repeats the header; or in exact order, as pairs, a Map or a record's `raw.headers`. */
export type HeaderInput =
  | Readonly<Record<string, HeaderValue | readonly HeaderValue[]>>
  | Iterable<
      readonly [name: string, value: HeaderValue] | { readonly name: string; readonly value: HeaderValue }
    >;

const invalid = (message: string): KitError => new KitError('INVALID_RECORD', message);

function fieldOf(name: string, value: unknown): Field {
  if (typeof value === 'string' && value.isWellFormed()) return value;
  if (value === null) return null;
  if (value instanceof Uint8Array) return asBuffer(value);
  if (['number', 'bigint', 'boolean'].includes(typeof value)) return String(value);
  throw invalid(
    `Header ${JSON.stringify(name.slice(0, 100))} must be well-formed text, bytes, a number, a boolean or null.`,
  );
}

function add(headers: BatchHeader[], name: unknown, value: unknown): void {
  if (typeof name !== 'string' || !name.isWellFormed()) {
    throw invalid(
      'A header name must be well-formed text. In a list, give [name, value] or { name, value }.',
    );
  }
  if (value !== undefined) headers.push({ name, value: fieldOf(name, value) });
}

/** Sets each header that names the event. One that names it already stays in its place. */
export function withEventName<Header extends BatchHeader>(
  headers: Header[],
  event: string,
  events: EventSet | undefined,
): (Header | RawHeader)[] {
  let named: (Header | RawHeader)[] = headers;
  for (const name of events?.headers ?? [eventNameHeader]) {
    if (named.findLast((header) => header.name === name)?.value?.toString() === event) continue;
    named = [...named.filter((header) => header.name !== name), { name, value: Buffer.from(event) }];
  }
  return named;
}

export function readHeaders(input: HeaderInput | undefined): BatchHeader[] {
  const headers: BatchHeader[] = [];
  if (input === undefined || input === null) return headers;
  if (typeof input !== 'object')
    throw invalid('The headers must be an object or a list of [name, value] pairs.');
  if (Symbol.iterator in input) {
    for (const entry of input) {
      if (Array.isArray(entry)) add(headers, entry[0], entry[1]);
      else add(headers, (entry as BatchHeader | null)?.name, (entry as BatchHeader | null)?.value);
    }
    return headers;
  }
  if (typeof input.getAll === 'function') {
    throw invalid("To pass on a consumed record's headers, give record.raw.headers.");
  }
  for (const name of Object.keys(input)) {
    const value = input[name];
    if (Array.isArray(value)) for (const each of value) add(headers, name, each);
    else add(headers, name, value);
  }
  return headers;
}

export function sameHeaders(a: readonly BatchHeader[], b: readonly BatchHeader[]): boolean {
  if (a.length !== b.length) return false;
  for (let place = 0; place < a.length; place++) {
    const { name, value } = a[place] as BatchHeader;
    const other = b[place] as BatchHeader;
    if (name !== other.name || value !== other.value) return false;
  }
  return true;
}
