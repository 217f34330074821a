import type { KitError } from '../errors.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import { loggable } from './errors.ts';
import { coordinatesId, fingerprintOf, idInHeader } from './event/identity.ts';
import { partitionName, type WireRecord } from './event/wire.ts';
import type { Binding } from './router.ts';
import type { ConsumedRecord } from './types.ts';

export type Outcome =
  | { readonly status: 'handled' | 'duplicate' }
  /** The record's own fault, so the failure policy applies. `permanent`: no later try can help. */
  | { readonly status: 'failed'; readonly error: unknown; readonly permanent: boolean }
  /** An outage or a lack of time. The record must come again. */
  | { readonly status: 'stalled'; readonly error: KitError };

export type Failed = Extract<Outcome, { status: 'failed' }>;

export const handled: Outcome = { status: 'handled' };
export const duplicate: Outcome = { status: 'duplicate' };
export const failed = (error: unknown, permanent: boolean): Failed => ({
  status: 'failed',
  error,
  permanent,
});
export const stalled = (error: KitError): Outcome => ({ status: 'stalled', error });

/** One record's way through an invocation. */
export class Task {
  readonly wire: WireRecord;
  readonly binding: Binding;
  /** Let go of when the task is finished, so that a batch's decoded values are not all held at once. */
  record: ConsumedRecord | undefined;
  /** What the `eventId` option found. */
  eventId: string | undefined;
  /** What becomes of the record without a call of the handler, when its turn comes. */
  verdict: Outcome | undefined;
  /** The dedupe entry that this task holds. */
  claim: string | undefined;
  attempts = 0;
  firstTryAt: number | undefined;
  lastError: unknown;
  /** How long the latest call with this record took. Kept only for hooks. */
  durationMs = 0;
  /** The trace of its latest span, with `tracing`. */
  traceId: string | undefined;
  /** It has had its outcome. A failed task is settled only once its letter, for instance, is stored. */
  finished = false;
  /** Handled, stored in the table, dead-lettered or skipped, so that its offset may be committed. */
  settled = false;
  #fingerprint: string | undefined;

  constructor(wire: WireRecord, binding: Binding) {
    this.wire = wire;
    this.binding = binding;
  }

  get fingerprint(): string {
    this.#fingerprint ??= fingerprintOf(this.wire);
    return this.#fingerprint;
  }
}

/** Records of one partition in log order, as the engine runs them: a live batch, a parked key's queue, or a letter. */
export interface TaskList {
  readonly tasks: readonly Task[];
  /** How many records a batch handler gets next. The engine adjusts it. Default: all. */
  callSize?: number | undefined;
  /** Tries for each record. Default: the consumer's. */
  readonly attempts?: number | undefined;
  /** Asked before each try. Once it refuses a task, it must refuse the later ones of that key too. */
  admits(task: Task): boolean;
  /** Hears of each try that failed with an error that may pass, before the wait for the next. */
  tryFailed?(task: Task): void;
  /** Called before the next task of the same key is admitted. */
  finish(task: Task, outcome: Outcome): void;
}

/** The id that the record's producer gave it, if any. */
export const givenId = (task: Task): string | undefined => task.eventId ?? idInHeader(task.wire);

export const idOf = (task: Task): string => givenId(task) ?? coordinatesId(task.wire);

/** What dedupe entries and the ids of follow-up events are made from, so it must never change. */
export const lastingId = (task: Task): string =>
  givenId(task) ?? `${coordinatesId(task.wire)}:${task.wire.timestamp}`;

/** The keys of a log line about the record. */
export function coordinatesOf(task: Task): Record<string, string | number> {
  const { topic, partition, offset } = task.wire;
  return { topic, partition, offset, eventId: idOf(task), ...(task.traceId && { trace_id: task.traceId }) };
}

export function logRecord(
  level: 'debug' | 'warn' | 'error',
  message: string,
  task: Task,
  error: unknown,
  keys?: object,
): void {
  kitLogger()[level](message, { ...coordinatesOf(task), ...keys, error: loggable(error) });
}

/** A key as base64, or null for all the keyless records. */
export type KeyText = string | null;

export const keyOf = (task: Task): KeyText => task.wire.key ?? null;

export type Ordering = 'partition' | 'key' | 'key-if-any';

/** Records of one partition with the same lane run one at a time. Undefined: the record needs no order. */
export function laneOf(task: Task, ordering: Ordering): KeyText | undefined {
  if (ordering === 'partition') return null;
  return task.wire.key ?? (ordering === 'key' ? null : undefined);
}

/** Names a task's lane among those of all partitions. */
export function laneName(task: Task, ordering: Ordering): string {
  const lane = laneOf(task, ordering);
  return `${partitionName(task.wire)} ${lane === undefined ? `@${task.wire.offset}` : (lane ?? '*')}`;
}
