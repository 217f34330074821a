import { isKitError, KitError, messageOf } from '../errors.ts';
import {
  backoffMs,
  type Deadline,
  deadlineError,
  onExpiry,
  pause,
  remainingMs,
} from '../runtime/deadline.ts';

/** The reason for aborting work that nobody waits for. With no reason, Node builds an exception and its stack. */
export const unneeded = 'It is no longer needed.';

/** The wait before a retry: from 50 ms up to a second, with jitter. */
export function retryDelayMs(attempt: number): number {
  return backoffMs(attempt, 50, 1000);
}

/** Whether the error says only that a deadline ended, and nothing about the cluster. */
export function isExpiry(error: KitError): boolean {
  return error.code === 'DEADLINE_EXCEEDED' || error.code === 'ABORTED';
}

export function asKitError(error: unknown): KitError {
  return isKitError(error)
    ? error
    : new KitError('BROKER_ERROR', `The exchange with Kafka failed: ${messageOf(error)}`, { cause: error });
}

/** Why a deadline passed. A failure to connect keeps its code, since that names the step to fix. */
export function expiryError(deadline: Deadline, what: string, last: KitError | undefined): KitError {
  const expired = deadlineError(deadline, what, last);
  if (!last || expired.code === 'ABORTED') return expired;
  const code = last.code.endsWith('_FAILED') ? last.code : expired.code;
  return new KitError(code, `${expired.message} ${last.message}`, { cause: last, retriable: true });
}

/** Repeats `attempt` while it throws retriable errors and there is time. `what` completes "while ...". */
export async function retrying<T>(deadline: Deadline, what: string, attempt: () => Promise<T>): Promise<T> {
  let last: KitError | undefined;
  for (let attempts = 1; remainingMs(deadline) > 0; attempts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isKitError(error) || !error.retriable) throw error;
      if (!isExpiry(error)) last = error;
    }
    await pause(retryDelayMs(attempts), deadline);
  }
  throw expiryError(deadline, what, last);
}

/**
 * Lets concurrent callers share one run of `work`. Each waits until its own deadline, and the work
 * is aborted when the last has left. No result is kept.
 */
export function shared<T, D extends Deadline>(
  what: string,
  work: (signal: AbortSignal, firstCaller: D) => Promise<T>,
): (deadline: D) => Promise<T> {
  let current: { result: Promise<T>; controller: AbortController; waiters: number } | undefined;
  return (deadline) => {
    if (remainingMs(deadline) === 0) return Promise.reject(deadlineError(deadline, what));
    if (!current) {
      const controller = new AbortController();
      current = { result: work(controller.signal, deadline), controller, waiters: 0 };
    }
    const run = current;
    const forget = (): void => {
      if (current === run) current = undefined;
    };
    run.waiters++;
    return new Promise((resolve, reject) => {
      const cancel = onExpiry(deadline, () => {
        reject(deadlineError(deadline, what));
        if (--run.waiters > 0) return;
        forget();
        run.controller.abort();
      });
      run.result.finally(forget).finally(cancel).then(resolve, reject);
    });
  };
}
