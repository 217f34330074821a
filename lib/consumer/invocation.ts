import { clockNow } from '../runtime/environment.ts';
import type { MetricName } from '../runtime/metric-names.ts';
import { addMetric, callHook } from '../runtime/telemetry.ts';
import type { Parking } from './parking/table.ts';
import type { Breaker } from './recovery/breaker.ts';
import type { Consumer } from './setup.ts';
import { idOf, type Task } from './task.ts';
import type { Timing } from './timing.ts';
import type { ConsumerHooks, FailureReport } from './types.ts';

const tallies = {
  handled: ['RecordsHandled', 'onHandled'],
  retried: ['RecordsRetried', 'onRetried'],
  delayed: ['RecordsDelayed', 'onDelayed'],
  deadLettered: ['RecordsDeadLettered', 'onDeadLettered'],
  parked: ['RecordsParked', 'onParked'],
  skipped: ['RecordsSkipped', 'onSkipped'],
  deduplicated: ['RecordsDeduplicated', 'onDeduplicated'],
} as const satisfies Record<string, readonly [MetricName, keyof ConsumerHooks]>;

export type Counts = Record<keyof typeof tallies, number>;

export const countNames = Object.keys(tallies) as (keyof Counts)[];

export const noCounts = (): Counts => Object.fromEntries(countNames.map((name) => [name, 0])) as Counts;

export interface Failure {
  readonly task: Task;
  readonly error: unknown;
}

export interface PendingLetter extends Failure {
  readonly parkedIn: string | undefined;
  resolve(): void;
  reject(error: unknown): void;
}

/** What the stages of one invocation share. */
export interface Invocation {
  readonly consumer: Consumer;
  readonly timing: Timing;
  /** Its records come from letters or from the table, and not from Kafka. */
  readonly replayed: boolean;
  readonly counts: Counts;
  /** The letters that are not yet stored. */
  readonly letters: PendingLetter[];
  /** What was dead-lettered or skipped, if the consumer publishes error events. */
  readonly givenUp: Failure[];
  /** Under `park`, and with `recovery`. Its deadline is that of writes. */
  readonly parking: Parking | undefined;
  /** Only with `recovery`. */
  readonly breaker: Breaker | undefined;
}

/** Counts what happened to a record, and tells the hook. */
export function tally(invocation: Invocation, what: keyof Counts, task: Task, error?: unknown): void {
  invocation.counts[what]++;
  const hook = invocation.consumer.options.hooks?.[tallies[what][1]];
  if (!hook) return;
  const { wire, binding, attempts, durationMs } = task;
  const place = { topic: binding.topic.name, partition: wire.partition, offset: wire.offset };
  const report = { ...place, id: idOf(task), attempts, ageMs: clockNow() - wire.timestamp, durationMs };
  callHook(hook, (error === undefined ? report : { ...report, error }) as FailureReport);
}

export function addCountMetrics(counts: Counts): void {
  for (const name of countNames) if (counts[name] > 0) addMetric(tallies[name][0], counts[name]);
}
