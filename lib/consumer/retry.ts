import { letterError } from '../dead-letter/letter.ts';
import { backoffMs, pause } from '../runtime/deadline.ts';
import { defineService } from '../runtime/environment.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import { type Call, coordinatesOf } from './call.ts';
import { isPermanent, outOfTimeError } from './errors.ts';
import { tally } from './run.ts';
import { failed, type Outcome, stalled } from './task.ts';

/** A simulation retries without waiting. */
export const retryPauseService = defineService<typeof pause>('retryPause');

/** Decides what a failed call means for its record. Undefined, after the backoff, means try again. */
export async function afterFailure(
  call: Call,
  error: unknown,
  firstStart: number,
): Promise<Outcome | undefined> {
  const { run, task } = call;
  const { attempts = 3, baseDelayMs = 100, maxDelayMs = 2000 } = run.consumer.options.retry ?? {};
  const { lastStart, shareMs, handlers } = run.timing;
  const now = Date.now();
  if (call.stall) {
    const cutShortOnRetry = call.abandoned && task.attempts > 1 && now - firstStart >= shareMs;
    return cutShortOnRetry ? failed(task.lastError) : stalled(call.stall);
  }
  if (task.attempts >= attempts || isPermanent(error) || userSaysPermanent(call, error)) return failed(error);

  const delayMs = backoffMs(task.attempts, baseDelayMs, maxDelayMs);
  if (now + delayMs >= lastStart) {
    return now + delayMs - firstStart >= shareMs ? failed(error) : stalled(outOfTimeError());
  }
  task.lastError = error;
  tally(run, 'retried', task, error);
  kitLogger().debug('Retrying a record', {
    ...coordinatesOf(task),
    attempts: task.attempts,
    error: letterError(error),
  });
  if (delayMs > 0) await (retryPauseService.substitute() ?? pause)(delayMs, handlers);
  return undefined;
}

function userSaysPermanent({ run }: Call, error: unknown): boolean {
  try {
    return run.consumer.options.retry?.isPermanent?.(error) ?? false;
  } catch (thrown) {
    kitLogger().warn('retry.isPermanent threw, so the error counts as retriable', {
      error: letterError(thrown),
    });
    return false;
  }
}
