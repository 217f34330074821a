import { KitError } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import type { Topic } from '../topic/topic.ts';
import type { EncodedRecords } from './encode-records.ts';
import { SendError, type SendResult } from './send-error.ts';
import type { WriteOutcome } from './writer.ts';

/** Catches a caller without types before it gets a TypeError from deeper down. */
export function checkSendArguments(topic: Topic, records: unknown): void {
  if (typeof topic?.name !== 'string' || typeof topic.value?.encode !== 'function') {
    throw new KitError('INVALID_CONFIG', 'The topic must be one made by defineTopic, not a name.');
  }
  if (!Array.isArray(records))
    throw new KitError('INVALID_RECORD', 'The records must be an array, even for one.');
}

/** Writes what `encodeRecords` gave. Rejects with a SendError unless every record was written. */
export function writeEncoded<Record>(
  writer: { write(records: readonly Record[], deadline: Deadline): Promise<WriteOutcome[]> },
  topic: Topic,
  { ids, records }: EncodedRecords<Record>,
  deadline: Deadline,
): Promise<SendResult[]> {
  return writer.write(records, deadline).then((outcomes) => resultsOf(topic, ids, outcomes));
}

function resultsOf(topic: Topic, ids: readonly string[], outcomes: readonly WriteOutcome[]): SendResult[] {
  return outcomes.map((outcome, index) => {
    if (outcome.status === 'written') {
      return { id: ids[index] as string, partition: outcome.partition, offset: outcome.offset };
    }
    throw new SendError(
      topic.name,
      outcomes.map((each, place) => ({ id: ids[place] as string, ...each })),
    );
  });
}
