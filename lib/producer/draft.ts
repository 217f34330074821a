import type { BatchHeader, BatchRecord, Field } from '../kafka/record-batch.ts';
import type { Deadline } from '../runtime/deadline.ts';
import type { SentRecord } from '../runtime/tracing.ts';
import type { OutgoingRecord, RecordWriter, WriteOutcome } from './writer.ts';

/** An `OutgoingRecord` whose key, value and header values may still be text. A Buffer for each would double a send's CPU. */
export interface Draft extends BatchRecord, Pick<OutgoingRecord, 'topic' | 'partition' | 'timestamp'> {}

export interface DraftWriter extends RecordWriter {
  write(records: readonly Draft[], deadline: Deadline): Promise<WriteOutcome[]>;
}

export const bytesOf = (field: Field): Buffer | null =>
  typeof field === 'string' ? Buffer.from(field) : field;

export const allHeaders = ({ headers, lastHeader }: BatchRecord): readonly BatchHeader[] =>
  lastHeader ? [...headers, lastHeader] : headers;

export function toOutgoing(draft: Draft): OutgoingRecord {
  const { lastHeader, ...rest } = draft;
  const headers = allHeaders(draft).map(({ name, value }) => ({ name, value: bytesOf(value) }));
  return { ...rest, key: bytesOf(draft.key), value: bytesOf(draft.value), headers };
}

/** What a span reads. The value is left as it is, since it may be large. */
export function toSent(draft: Draft): SentRecord {
  return { key: bytesOf(draft.key), value: draft.value, headers: allHeaders(draft) };
}
