import { isKitError, KitError, messageOf } from '../../errors.ts';
import { atMost, type Deadline, deadlineError, remainingMs, within } from '../../runtime/deadline.ts';
import type { MaybePromise } from '../../topic/codec.ts';

/** Failures in a row after which calls are spaced out. */
const failuresBeforePause = 3;
const pauseMs = 1000;
/** How long "no such schema" is believed, so that a batch of such records makes one call. */
const refusalMs = 5000;
const mostRefusals = 1000;
const mostCalls = 4;

const waiting = 'waiting for the schema registry';

export function unavailable(message: string, cause?: unknown): KitError {
  return new KitError('REGISTRY_UNAVAILABLE', message, { cause, retriable: true });
}

export function unknownId(id: string, registry: string): KitError {
  return new KitError(
    'SCHEMA_NOT_FOUND',
    `${registry} has no schema with id ${id}. Check that the topic's producers use this registry, and that the schema was not deleted.`,
  );
}

/** Thrown for a subject that lacks the schema. The record is good, yet the registry did answer. */
export class NotRegistered extends KitError {
  constructor(message: string) {
    super('SCHEMA_NOT_FOUND', message, { retriable: true });
  }
}

export type Lookup<T> = (
  key: string,
  deadline: Deadline,
  load: (deadline: Deadline) => Promise<T>,
) => MaybePromise<T>;

/**
 * Remembers what one registry answered. Concurrent callers share a call, and few calls run at once.
 * An outage is not remembered, but while it lasts the registry gets one call a second, and other callers
 * fail at once with the last error.
 */
export function createLookup<T>(timeoutMs: number): Lookup<T> {
  const known = new Map<string, T>();
  const flights = new Map<string, { readonly result: Promise<T>; readonly deadline: Deadline }>();
  const refusals = new Map<string, { readonly error: KitError; readonly until: number }>();
  // Calls queue behind one another in a few lanes.
  const lanes: Promise<unknown>[] = [];
  let started = 0;
  let outage: { readonly error: KitError; readonly failures: number; until: number } | undefined;

  function throwIfPaused(): void {
    if (outage && outage.failures >= failuresBeforePause && Date.now() < outage.until) throw outage.error;
  }

  async function call(key: string, deadline: Deadline, load: (deadline: Deadline) => Promise<T>): Promise<T> {
    throwIfPaused();
    if (remainingMs(deadline) === 0) throw deadlineError(deadline, waiting);
    if (outage) outage.until = Date.now() + pauseMs;
    try {
      const bounded = atMost(deadline, timeoutMs);
      const value = await within(bounded, waiting, (signal) => load({ at: bounded.at, signal }));
      outage = undefined;
      known.set(key, value);
      return value;
    } catch (thrown) {
      throw recorded(key, explained(thrown, deadline, timeoutMs));
    }
  }

  function recorded(key: string, error: KitError): KitError {
    if (error.code === 'ABORTED') return error;
    if (error.retriable && !(error instanceof NotRegistered)) {
      outage = { error, failures: (outage?.failures ?? 0) + 1, until: Date.now() + pauseMs };
      return error;
    }
    outage = undefined;
    if (refusals.size >= mostRefusals) refusals.clear();
    refusals.set(key, { error, until: Date.now() + (error.retriable ? pauseMs : refusalMs) });
    return error;
  }

  return function lookup(key, deadline, load): MaybePromise<T> {
    const value = known.get(key);
    if (value !== undefined) return value;
    const refusal = refusals.get(key);
    if (refusal && Date.now() < refusal.until) throw refusal.error;

    const flight = flights.get(key);
    if (flight) {
      if (flight.deadline.at === deadline.at && flight.deadline.signal === deadline.signal)
        return flight.result;
      return within(deadline, waiting, () => flight.result).catch((error: KitError) => {
        // The caller who began the call ran out of time; this one has not.
        const theirs = error.code === 'DEADLINE_EXCEEDED' || error.code === 'ABORTED';
        if (theirs && remainingMs(deadline) > 0 && flights.get(key) !== flight)
          return lookup(key, deadline, load);
        throw error;
      });
    }

    throwIfPaused();
    const lane = started++ % mostCalls;
    const turn = Promise.resolve(lanes[lane]).then(() => call(key, deadline, load));
    lanes[lane] = turn.catch(() => undefined);
    const result = within(deadline, waiting, () => turn).finally(() => flights.delete(key));
    flights.set(key, { result, deadline });
    return result;
  };
}

/** Whatever goes wrong on the way to the registry is no fault of the record's. */
function explained(error: unknown, deadline: Deadline, timeoutMs: number): KitError {
  if (!isKitError(error))
    return unavailable(`The schema registry could not be used: ${messageOf(error)}`, error);
  if (error.code !== 'DEADLINE_EXCEEDED' || remainingMs(deadline) < 20) return error;
  return unavailable(
    `The schema registry did not answer within ${timeoutMs} ms. A function in a VPC needs a route or an endpoint to it.`,
    error,
  );
}
