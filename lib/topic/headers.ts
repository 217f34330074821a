import { lastHeader, type RawHeader } from './record.ts';

/** A consumed record's headers. Names are case-sensitive, as in Kafka. Headers with a null value show only in `raw`. */
export interface RecordHeaders {
  /** The last value, as UTF-8 text. */
  get(name: string): string | undefined;
  /** Every value in order, as UTF-8 text. */
  getAll(name: string): string[];
  /** The last value's exact bytes. */
  bytes(name: string): Buffer | undefined;
}

export function recordHeaders(headers: readonly RawHeader[]): RecordHeaders {
  return {
    get: (name) => lastHeader(headers, name)?.toString(),
    getAll: (name) =>
      headers.flatMap((header) => (header.name === name && header.value ? [header.value.toString()] : [])),
    bytes: (name) => lastHeader(headers, name) ?? undefined,
  };
}
