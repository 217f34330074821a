import { KitError } from '../errors.ts';

/** The part of Lambda's context that the kit reads. */
export interface LambdaContext {
  readonly awsRequestId?: string;
  getRemainingTimeInMillis(): number;
}

/** A plain value, so that making one starts no timer. */
export interface Deadline {
  /** Epoch milliseconds. The wall clock keeps running while Lambda is frozen. */
  readonly at: number;
  readonly signal?: AbortSignal | undefined;
}

const longestTimerMs = 2 ** 31 - 1;

export function deadlineIn(ms: number, signal?: AbortSignal): Deadline {
  return { at: Date.now() + ms, signal };
}

/** Ends `marginMs` before the invocation does, keeping at least three quarters of a short one. */
export function invocationDeadline(context: LambdaContext, marginMs: number, signal?: AbortSignal): Deadline {
  const remaining = context.getRemainingTimeInMillis();
  return deadlineIn(remaining - Math.min(marginMs, remaining / 4), signal);
}

/** The earlier of `deadline` and `ms` from now. */
export function atMost(deadline: Deadline, ms: number): Deadline {
  return { at: Math.min(deadline.at, Date.now() + ms), signal: deadline.signal };
}

export function remainingMs(deadline: Deadline): number {
  return deadline.signal?.aborted ? 0 : Math.max(0, deadline.at - Date.now());
}

/** Why `deadline` is over. `what` completes "while ...". */
export function deadlineError(deadline: Deadline, what: string, cause?: unknown): KitError {
  return deadline.signal?.aborted
    ? new KitError('ABORTED', `Aborted while ${what}.`, {
        cause: cause ?? deadline.signal.reason,
        retriable: true,
      })
    : new KitError('DEADLINE_EXCEEDED', `Ran out of time while ${what}.`, { cause, retriable: true });
}

/** Calls `expire` once when the deadline passes or its signal aborts, never synchronously. Returns the cancel function. */
export function onExpiry(deadline: Deadline, expire: () => void): () => void {
  const cancel = (): void => {
    clearTimeout(timer);
    deadline.signal?.removeEventListener('abort', fire);
  };
  const fire = (): void => {
    cancel();
    expire();
  };
  const timer = setTimeout(fire, Math.min(remainingMs(deadline), longestTimerMs));
  deadline.signal?.addEventListener('abort', fire);
  return cancel;
}

/** Runs `work` until the deadline, then aborts its signal and rejects even if it ignores that. */
export function within<T>(
  deadline: Deadline,
  what: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (remainingMs(deadline) === 0) return Promise.reject(deadlineError(deadline, what));
  return new Promise<T>((resolve, reject) => {
    const controller = new AbortController();
    const cancel = onExpiry(deadline, () => {
      const error = deadlineError(deadline, what);
      reject(error);
      controller.abort(error);
    });
    (async () => work(controller.signal))().finally(cancel).then(resolve, reject);
  });
}

/** Waits `ms`, or less if the deadline comes first. Never rejects. */
export function pause(ms: number, deadline: Deadline): Promise<void> {
  return new Promise((resolve) => onExpiry(atMost(deadline, ms), resolve));
}

/** Exponential backoff with jitter: between half and all of `baseMs * 2^(attempt - 1)`, capped at `maxMs`. */
export function backoffMs(attempt: number, baseMs: number, maxMs: number): number {
  const ceiling = Math.min(maxMs, baseMs * 2 ** (attempt - 1));
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}
