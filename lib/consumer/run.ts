import type { LambdaContext } from '../runtime/deadline.ts';
import type { MetricName } from '../runtime/metric-names.ts';
import { addMetric, callHook } from '../runtime/telemetry.ts';
import type { Consumer } from './setup.ts';
import type { Task } from './task.ts';
import { planTime, type Timing } from './timing.ts';
import type { ConsumerHooks, FailureReport } from './types.ts';
import { createWatchdog, type Watchdog } from './watchdog.ts';
import { eventIdOfWire } from './wire.ts';

const tallies = {
  handled: ['RecordsHandled', 'onHandled'],
  retried: ['RecordsRetried', 'onRetried'],
  deadLettered: ['RecordsDeadLettered', 'onDeadLettered'],
  parked: ['RecordsParked', 'onParked'],
  skipped: ['RecordsSkipped', 'onSkipped'],
  deduplicated: ['RecordsDeduplicated', 'onDeduplicated'],
} as const satisfies Record<string, readonly [MetricName, keyof ConsumerHooks]>;

export type Counts = Record<keyof typeof tallies, number>;

export const noCounts = (): Counts => ({
  handled: 0,
  retried: 0,
  deadLettered: 0,
  parked: 0,
  skipped: 0,
  deduplicated: 0,
});

/** One invocation's state. */
export interface Run {
  readonly consumer: Consumer;
  readonly timing: Timing;
  readonly watchdog: Watchdog;
  readonly replayed: boolean;
  readonly counts: Counts;
}

export async function withRun<T>(
  consumer: Consumer,
  context: LambdaContext,
  options: { readonly replayed: boolean; readonly budgetMs?: number | undefined },
  work: (run: Run) => Promise<T>,
): Promise<T> {
  const timing = planTime(context, consumer.options.timeoutMs, options.budgetMs);
  const watchdog = createWatchdog(timing.handlers.at);
  const counts = noCounts();
  try {
    return await work({ consumer, timing, watchdog, replayed: options.replayed, counts });
  } finally {
    watchdog.stop();
    for (const [name, count] of Object.entries(counts)) {
      if (count > 0) addMetric(tallies[name as keyof Counts][0], count);
    }
  }
}

/** Counts what happened to a record, and tells the hook. */
export function tally(run: Run, what: keyof Counts, task: Task, error?: unknown): void {
  run.counts[what]++;
  const hook = run.consumer.options.hooks?.[tallies[what][1]];
  if (!hook) return;
  const { wire, binding, attempts } = task;
  const report = {
    topic: binding.topic.name,
    partition: wire.partition,
    offset: wire.offset,
    id: eventIdOfWire(wire),
    attempts,
    ageMs: Date.now() - wire.timestamp,
    ...(error !== undefined && { error }),
  };
  callHook(hook, report as FailureReport);
}
