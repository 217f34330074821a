import { backoffMs, pause } from '../../runtime/deadline.ts';
import { defineService } from '../../runtime/environment.ts';
import { hasCode, outageIn, outOfTimeError, warnOf } from '../errors.ts';
import { tally } from '../invocation.ts';
import type { RetryOptions } from '../options.ts';
import { failed, logRecord, type Outcome, stalled, type TaskList } from '../task.ts';
import type { Timing } from '../timing.ts';
import type { HandlerCall } from './handler-call.ts';

/** A simulation retries without waiting. */
export const retryPauseService = defineService<typeof pause>('retryPause');

export const waitToRetry: typeof pause = (ms, deadline) =>
  (retryPauseService.substitute() ?? pause)(ms, deadline);

/**
 * What follows a failed try: another one that starts at `retryAt`, if it fits the invocation. If not, a record that has
 * had its share of the time is given up, and any other starts afresh in the redelivery.
 */
function nextStep(
  { lastStart, shareMs }: Pick<Timing, 'lastStart' | 'shareMs'>,
  firstTryAt: number,
  retryAt: number,
): 'retry' | 'give up' | 'redeliver' {
  if (retryAt < lastStart) return 'retry';
  return retryAt - firstTryAt >= shareMs ? 'give up' : 'redeliver';
}

/** The outcome of a failed call's first unhandled record. Undefined, after any backoff, means that it is tried again. */
export async function afterFailedTry(
  call: HandlerCall,
  list: TaskList,
  error: unknown,
): Promise<Outcome | undefined> {
  const { invocation, first: task } = call;
  const { timing } = invocation;
  const retry = invocation.consumer.options.retry ?? {};
  const { attempts = 3, baseDelayMs = 100, maxDelayMs = 2000 } = retry;
  const now = Date.now();
  const stepAt = (at: number) => nextStep(timing, task.firstTryAt ?? now, at);

  const isAlone = call.tasks.length === 1;
  const cutShortOnRetry = isAlone && call.stall && call.abandoned && task.attempts > 1;
  if (cutShortOnRetry && stepAt(now) === 'give up') return failed(task.lastError, false);
  const stall = call.stall ?? outageIn(error);
  if (stall) return stalled(stall);
  if (!isAlone) return undefined;
  if (isPermanent(error, retry)) return failed(error, true);

  list.tryFailed?.(task);
  if (task.attempts >= (list.attempts ?? attempts) || hasCode(error, 'HANDLER_TIMEOUT'))
    return failed(error, false);
  const delayMs = backoffMs(task.attempts, baseDelayMs, maxDelayMs);
  const step = stepAt(now + delayMs);
  if (step !== 'retry') return step === 'give up' ? failed(error, false) : stalled(outOfTimeError());

  task.lastError = error;
  tally(invocation, 'retried', task, error);
  logRecord('debug', 'Retrying a record', task, error, { attempts: task.attempts });
  if (delayMs > 0) await waitToRetry(delayMs, timing.handlers);
  return undefined;
}

function isPermanent(error: unknown, retry: RetryOptions): boolean {
  if (hasCode(error, 'PERMANENT_FAILURE', 'DECODE_FAILED', 'VALIDATION_FAILED')) return true;
  try {
    return retry.isPermanent?.(error) ?? false;
  } catch (thrown) {
    return warnOf('retry.isPermanent threw, so the error counts as retriable')(thrown) ?? false;
  }
}
