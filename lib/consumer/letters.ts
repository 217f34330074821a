import { consumerLetter, letterError } from '../dead-letter/letter.ts';
import type { LetterOutcome } from '../dead-letter/sink.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import { coordinatesOf } from './call.ts';
import { publishErrorEvents } from './error-events.ts';
import { asKitError } from './errors.ts';
import { type Run, tally } from './run.ts';
import type { Task } from './task.ts';
import { toStored } from './wire.ts';

/** Where an invocation's failed records go. */
export interface Letters {
  /** Resolves once the letter is stored. Letters that come while a write is under way share the next one. */
  write(task: Task, error: unknown, parkedIn?: string): Promise<void>;
  skip(task: Task, error: unknown): void;
  /** Publishes the error events of what was dead-lettered or skipped, if the consumer has them on. */
  announce(): Promise<void>;
}

export interface Failure {
  readonly task: Task;
  readonly error: unknown;
}

interface Pending extends Failure {
  readonly parkedIn: string | undefined;
  resolve(): void;
  reject(error: unknown): void;
}

/** Bounds how many records are held as bytes at once. */
const lettersPerWrite = 640;

export function createLetters(run: Run): Letters {
  const { consumer } = run;
  const givenUp: Failure[] = [];
  const pending: Pending[] = [];
  let writing = false;

  function note(what: 'deadLettered' | 'skipped', message: string, { task, error }: Failure): void {
    tally(run, what, task, error);
    kitLogger().error(message, { ...coordinatesOf(task), attempts: task.attempts, error: loggable(error) });
    if (consumer.options.errorEvents) givenUp.push({ task, error });
  }

  async function store(batch: readonly Pending[]): Promise<LetterOutcome[]> {
    try {
      const letters = batch.map(({ task, error, parkedIn }) =>
        consumerLetter(toStored(task.wire), {
          group: consumer.group,
          error,
          attempts: task.attempts,
          parkedIn,
        }),
      );
      return await consumer.sink().write(letters, run.timing.writes);
    } catch (error) {
      return batch.map(() => ({ status: 'failed', error: asKitError(error) }));
    }
  }

  async function writePending(): Promise<void> {
    while (pending.length > 0) {
      const batch = pending.splice(0, lettersPerWrite);
      for (const [index, outcome] of (await store(batch)).entries()) {
        const letter = batch[index] as Pending;
        if (outcome.status === 'failed') {
          kitLogger().error('A record failed, and its dead letter could not be written', {
            ...coordinatesOf(letter.task),
            error: loggable(letter.error),
          });
          letter.reject(outcome.error);
        } else {
          note(
            'deadLettered',
            letter.parkedIn ? 'A record was dead-lettered and its key parked' : 'A record was dead-lettered',
            letter,
          );
          letter.resolve();
        }
      }
    }
    writing = false;
  }

  return {
    write: (task, error, parkedIn) =>
      new Promise((resolve, reject) => {
        pending.push({ task, error, parkedIn, resolve, reject });
        if (!writing) queueMicrotask(writePending);
        writing = true;
      }),
    skip: (task, error) => note('skipped', 'A record was skipped', { task, error }),
    announce: () => publishErrorEvents(run, givenUp),
  };
}

/** An error's other properties and its cause often hold a request or a payload, so they are left out. */
export function loggable(error: unknown): object {
  return { ...letterError(error), stack: error instanceof Error ? error.stack?.slice(0, 4000) : undefined };
}
