import { consumerLetter } from '../../dead-letter/letter.ts';
import type { LetterOutcome } from '../../dead-letter/sink.ts';
import { asKitError } from '../errors.ts';
import { toStored } from '../event/wire.ts';
import { type Failure, type Invocation, type PendingLetter, tally } from '../invocation.ts';
import { logRecord, type Task } from '../task.ts';

/** Bounds how many records are held as bytes at once. */
const lettersPerWrite = 640;

/** Resolves once the letter is stored. Letters that come while a write is under way share the next one. */
export function writeLetter(
  invocation: Invocation,
  task: Task,
  error: unknown,
  parkedIn?: string,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const isFirst = invocation.letters.push({ task, error, parkedIn, resolve, reject }) === 1;
    if (isFirst) queueMicrotask(() => writePending(invocation));
  });
}

async function writePending(invocation: Invocation): Promise<void> {
  const { letters } = invocation;
  while (letters.length > 0) {
    const outcomes = await store(invocation, letters.slice(0, lettersPerWrite));
    for (const [index, letter] of letters.splice(0, outcomes.length).entries()) {
      const outcome = outcomes[index];
      if (outcome?.status === 'failed') {
        logRecord(
          'error',
          'A record failed, and its dead letter could not be written',
          letter.task,
          letter.error,
        );
        letter.reject(outcome.error);
      } else {
        giveUp(
          invocation,
          'deadLettered',
          letter,
          `dead-lettered${letter.parkedIn ? ' and its key parked' : ''}`,
        );
        letter.resolve();
      }
    }
  }
}

async function store({ consumer, timing }: Invocation, batch: PendingLetter[]): Promise<LetterOutcome[]> {
  try {
    const letters = batch.map(({ task: { wire, eventId, attempts }, error, parkedIn }) =>
      consumerLetter(toStored(wire), { group: consumer.group, eventId, error, attempts, parkedIn }),
    );
    return await consumer.sink().write(letters, timing.writes);
  } catch (error) {
    return batch.map(() => ({ status: 'failed', error: asKitError(error) }));
  }
}

/** Tells the hook, the log and the error events that a record will not be handled. */
export function giveUp(
  invocation: Invocation,
  how: 'deadLettered' | 'skipped',
  failure: Failure,
  words: string = how,
): void {
  const { task, error } = failure;
  tally(invocation, how, task, error);
  logRecord('error', `A record was ${words}`, task, error, { attempts: task.attempts });
  if (invocation.consumer.options.errorEvents) invocation.givenUp.push(failure);
}
