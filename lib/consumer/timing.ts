import type { Deadline, LambdaContext } from '../runtime/deadline.ts';

/** How an invocation's time is shared out. In order: starts end, handlers end, writes end, the reply is due. */
export interface Timing {
  /** No handler call starts after this. */
  readonly lastStart: number;
  readonly handlers: Deadline;
  /** For letters, parked records and follow-up events. */
  readonly writes: Deadline;
  /** For noting progress and giving up leases. */
  readonly end: Deadline;
  /** The limit of one handler call. */
  readonly timeoutMs: number;
  /** A failing record that has had this long is given up if its next retry does not fit. */
  readonly shareMs: number;
  /** No batch runs out of time sooner than this. */
  readonly slowMs: number;
  /** A record whose timestamp is before this may have been through three invocations already. */
  readonly longAgo: number;
  /** How long a key waits for a timed-out call that is still running. */
  readonly graceMs: number;
}

const longestReserveMs = 6000;
const longestInvocationMs = 2 ** 31 - 1;

/** `budgetMs` shortens the invocation, but not the time that a record must have had before it is blamed. */
export function planTime(context: LambdaContext, timeoutMs: number | undefined, budgetMs = Infinity): Timing {
  const now = Date.now();
  const remaining = Math.min(context.getRemainingTimeInMillis(), longestInvocationMs);
  const reserveOf = (ms: number): number => Math.min(longestReserveMs, ms / 4);
  const workMs = remaining - reserveOf(remaining);
  // Below the working time, so that a hung record that starts first is always found out.
  const limit = Math.min(timeoutMs ?? workMs / 2, workMs * 0.8);

  const available = Math.min(remaining, budgetMs);
  const reserve = reserveOf(available);
  const handlersEnd = now + available - reserve;
  return {
    lastStart: now + (available - reserve) * 0.8,
    handlers: { at: handlersEnd },
    writes: { at: handlersEnd + reserve * 0.65 },
    end: { at: handlersEnd + reserve * 0.9 },
    timeoutMs: limit,
    shareMs: workMs / 2,
    slowMs: workMs / 4,
    longAgo: now - 3 * remaining,
    graceMs: Math.min(limit, workMs - limit) / 4,
  };
}
