import { isKitError, KitError, messageOf } from '../errors.ts';
import { type Deadline, remainingMs, within } from '../runtime/deadline.ts';
import { kitLogger } from '../runtime/telemetry.ts';

/** Times are epoch milliseconds. */
export interface Lease<T> {
  readonly value: T;
  /** From then on, `get` tries for a new value first. */
  readonly refreshAt: number;
  /** Until then, this value stands in when a refresh fails. */
  readonly usableUntil: number;
}

export interface Refreshing<T> {
  get(deadline: Deadline): Promise<T>;
  /**
   * A broker refused `value`. Resolves to whether a different one is now held, and never rejects.
   * One that was loaded a moment ago is loaded again only with `evenIfFresh`.
   */
  replace(value: T, deadline: Deadline, evenIfFresh?: boolean): Promise<boolean>;
}

export interface RefreshPlan<T> {
  /** Completes "Could not get ...". */
  readonly what: string;
  /** What to check when loading hangs. */
  readonly timeoutFix: string;
  load(signal: AbortSignal): Promise<Lease<T>>;
  same(a: T, b: T): boolean;
}

const loadTimeoutMs = 10_000;
/** A caller that has a usable value loses no more than this to a hanging source. */
const optionalLoadTimeoutMs = 2_000;
const retryAfterMs = 10_000;
/** A value refused this soon after loading is not loaded again: a source that always differs would never end. */
const freshForMs = 2_000;

/**
 * Caches a credential. It refreshes when asked and never on a timer, since timers stop while Lambda is
 * frozen, and runs one load at a time.
 */
export function refreshing<T>(plan: RefreshPlan<T>): Refreshing<T> {
  let held: (Lease<T> & { loadedAt: number }) | undefined;
  let flight: { readonly endsAt: number; readonly result: Promise<T> } | undefined;

  const usable = (): boolean => held !== undefined && Date.now() < held.usableUntil;

  const failure = (error: unknown): KitError => {
    if (isKitError(error) && error.code !== 'DEADLINE_EXCEEDED') return error;
    const reason = isKitError(error) ? `no answer in time. ${plan.timeoutFix}` : messageOf(error);
    return new KitError('CREDENTIALS_FAILED', `Could not get ${plan.what}: ${reason}`, {
      cause: error,
      retriable: true,
    });
  };

  async function load(endsAt: number): Promise<T> {
    try {
      const lease = await within({ at: endsAt }, `getting ${plan.what}`, plan.load);
      held = { ...lease, loadedAt: Date.now() };
      return lease.value;
    } catch (error) {
      if (!held || !usable()) throw failure(error);
      held = { ...held, refreshAt: Math.min(Date.now() + retryAfterMs, held.usableUntil) };
      kitLogger().warn(`Could not refresh ${plan.what}; what was loaded before stays in use`, {
        reason: failure(error).message,
      });
      return held.value;
    }
  }

  function refresh(deadline: Deadline): Promise<T> {
    // A load that a freeze carried past its end is abandoned, whether or not its timer has fired.
    if (!flight || Date.now() >= flight.endsAt) {
      const left = remainingMs(deadline);
      // Ends just before the caller's deadline, so that the error names this step.
      const budget = usable()
        ? Math.min(optionalLoadTimeoutMs, left / 2)
        : Math.min(loadTimeoutMs, left * 0.9);
      const endsAt = Date.now() + budget;
      const result: Promise<T> = load(endsAt).finally(() => {
        if (flight?.result === result) flight = undefined;
      });
      result.catch(() => {});
      flight = { endsAt, result };
    }
    const { result } = flight;
    return within(deadline, `getting ${plan.what}`, () => result);
  }

  return {
    get: async (deadline) =>
      held && usable() && Date.now() < held.refreshAt ? held.value : refresh(deadline),
    async replace(value, deadline, evenIfFresh = false) {
      if (held && !plan.same(held.value, value)) return true;
      if (held && !evenIfFresh && Date.now() - held.loadedAt < freshForMs) return false;
      return refresh(deadline).then(
        (next) => !plan.same(next, value),
        () => false,
      );
    },
  };
}
