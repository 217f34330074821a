import { letterError } from '../../dead-letter/letter.ts';
import { KitError } from '../../errors.ts';
import { backoffMs, pause } from '../../runtime/deadline.ts';
import { kitLogger } from '../../runtime/telemetry.ts';
import { coordinatesOf } from '../call.ts';
import { outOfTimeError, storeError } from '../errors.ts';
import type { Run } from '../run.ts';
import { duplicate, handled, type Outcome, stalled, type Task } from '../task.ts';
import { lastingId } from '../wire.ts';
import type { DedupeStore } from './store.ts';

/** Stored entries are found by this, so it must never change. */
function dedupeId({ consumer }: Run, { wire }: Task): string {
  return JSON.stringify([consumer.group, wire.topic, lastingId(wire)]);
}

/** Undefined if the caller now holds the record's id. An id in progress is waited for, and is never a duplicate. */
export async function claim(run: Run, task: Task): Promise<Outcome | undefined> {
  const { timeoutMs, graceMs, lastStart, handlers } = run.timing;
  const store = run.consumer.dedupe as DedupeStore;
  for (let attempt = 1; ; attempt++) {
    if (Date.now() >= lastStart) return stalled(attempt === 1 ? outOfTimeError() : stillInProgress());
    try {
      const status = await store.claim(dedupeId(run, task), Math.ceil(timeoutMs + graceMs), handlers);
      if (status !== 'busy') return status === 'done' ? duplicate : undefined;
    } catch (error) {
      return unreachable(error);
    }
    await pause(backoffMs(attempt, 20, 1000), { at: lastStart });
  }
}

/**
 * A record that cannot be marked as handled must come again. If its key went on, a redelivery would run
 * it a second time after its successors, and drop those as duplicates.
 */
export async function completeClaim(run: Run, task: Task): Promise<Outcome> {
  try {
    await (run.consumer.dedupe as DedupeStore).complete(dedupeId(run, task), run.timing.writes);
    return handled;
  } catch (error) {
    return unreachable(error);
  }
}

/** A failure is only logged, since the claim expires by itself. */
export async function releaseClaim(run: Run, task: Task): Promise<void> {
  try {
    await (run.consumer.dedupe as DedupeStore).release(dedupeId(run, task), run.timing.writes);
  } catch (error) {
    kitLogger().warn('Could not release a dedupe claim', {
      ...coordinatesOf(task),
      error: letterError(error),
    });
  }
}

function unreachable(error: unknown): Outcome {
  return stalled(
    storeError('The dedupe store', error, 'Check that it exists and that the function may reach it.'),
  );
}

function stillInProgress(): KitError {
  return new KitError(
    'BATCH_INCOMPLETE',
    'Another invocation has claimed this event id and has not finished. The record will run once that claim ends.',
    { retriable: true },
  );
}
