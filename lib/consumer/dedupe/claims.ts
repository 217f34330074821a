import { letterError } from '../../dead-letter/letter.ts';
import { KitError } from '../../errors.ts';
import { backoffMs, pause } from '../../runtime/deadline.ts';
import { kitLogger } from '../../runtime/telemetry.ts';
import { coordinatesOf } from '../call.ts';
import { outOfTimeError, storeError } from '../errors.ts';
import type { Run } from '../run.ts';
import { duplicate, type Outcome, stalled, type Task } from '../task.ts';
import { eventIdOfWire } from '../wire.ts';
import type { DedupeStore } from './store.ts';

/** Stored entries are found by this, so it must never change. */
function dedupeId({ consumer }: Run, { wire }: Task): string {
  return JSON.stringify([consumer.group, wire.topic, eventIdOfWire(wire)]);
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
      return stalled(
        storeError('The dedupe store', error, 'Check that it exists and that the function may reach it.'),
      );
    }
    await pause(backoffMs(attempt, 20, 1000), { at: lastStart });
  }
}

/** A failure is only logged: the claim expires by itself, and the worst that follows is a second run. */
export async function endClaim(run: Run, task: Task, handled: boolean): Promise<void> {
  const store = run.consumer.dedupe as DedupeStore;
  try {
    await store[handled ? 'complete' : 'release'](dedupeId(run, task), run.timing.writes);
  } catch (error) {
    kitLogger().warn('Could not update the dedupe store', {
      ...coordinatesOf(task),
      error: letterError(error),
    });
  }
}

function stillInProgress(): KitError {
  return new KitError(
    'BATCH_INCOMPLETE',
    'Another invocation has claimed this event id and has not finished. The record will run once that claim ends.',
    { retriable: true },
  );
}
