import { AsyncLocalStorage } from 'node:async_hooks';
import { configError, KitError } from '../errors.ts';

const faults = [
  'kafka',
  'acknowledgement',
  'queue',
  'bucket',
  'parking',
  'dedupe',
  'commit',
  'invoke',
] as const;

/**
 * - `kafka`: writes and replay's reads fail.
 * - `acknowledgement`: records reach the log, and the writer is told that they may not have.
 * - `queue`, `bucket`, `parking`, `dedupe`: that store's requests fail.
 * - `commit`: a consumer finishes a batch, and gets it again on the next `consume`.
 * - `invoke`: replay cannot invoke a consumer.
 */
export type Fault = (typeof faults)[number];

export interface FaultOptions {
  /** How many requests fail. The kit retries some by itself. Default: all, until `restore`. */
  readonly times?: number;
}

export interface Faults {
  inject(fault: Fault, options?: FaultOptions): void;
  restore(fault?: Fault): void;
  /** The error for one request, if it is to fail. */
  strike(fault: Fault): KitError | undefined;
  /** Runs `work` as if no fault were on. */
  spare<T>(work: () => T): T;
  /** `service`, with every method failing while the fault is on. */
  guard<Service extends object>(fault: Fault, service: Service): Service;
}

const spared = new AsyncLocalStorage<true>();

function check(fault: Fault): Fault {
  if (faults.includes(fault)) return fault;
  throw configError(`Unknown fault ${JSON.stringify(fault)}. Use one of: ${faults.join(', ')}.`);
}

export function createFaults(): Faults {
  const left = new Map<Fault, number>();
  function strike(fault: Fault): KitError | undefined {
    const times = left.get(fault) ?? 0;
    if (times === 0 || spared.getStore()) return undefined;
    left.set(fault, times - 1);
    const code = fault === 'kafka' || fault === 'acknowledgement' ? 'DEADLINE_EXCEEDED' : 'STORE_FAILED';
    return new KitError(code, `The test injected a "${fault}" fault.`, { retriable: true });
  }
  return {
    inject(fault, { times } = {}) {
      if (times !== undefined && !(Number.isInteger(times) && times >= 1)) {
        throw configError(`times is ${times}; give a whole number of at least 1.`);
      }
      left.set(check(fault), times ?? Number.POSITIVE_INFINITY);
    },
    restore: (fault) => (fault === undefined ? left.clear() : void left.delete(check(fault))),
    strike,
    spare: (work) => spared.run(true, work),
    guard(fault, service) {
      const guarded = Object.entries(service).map(([name, method]) => [
        name,
        async (...args: unknown[]) => {
          const error = strike(fault);
          if (error) throw error;
          return method(...args);
        },
      ]);
      return Object.fromEntries(guarded);
    },
  };
}
