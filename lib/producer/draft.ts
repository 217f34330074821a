import type { BatchRecord, Field } from '../kafka/record-batch.ts';
import type { Deadline } from '../runtime/deadline.ts';
import type { OutgoingRecord, RecordWriter, WriteOutcome } from './writer.ts';

/** An `OutgoingRecord` whose value and header values may still be text. A Buffer for each would double a send's CPU. */
export interface Draft extends BatchRecord, Pick<OutgoingRecord, 'topic' | 'partition' | 'timestamp'> {}

export interface DraftWriter extends RecordWriter {
  write(records: readonly Draft[], deadline: Deadline): Promise<WriteOutcome[]>;
}

const bytesOf = (field: Field): Buffer | null => (typeof field === 'string' ? Buffer.from(field) : field);

export function toOutgoing(draft: Draft): OutgoingRecord {
  const headers = draft.headers.map(({ name, value }) => ({ name, value: bytesOf(value) }));
  return { ...draft, value: bytesOf(draft.value), headers };
}
