import type { KitError } from '../errors.ts';
import type { Binding } from './routes.ts';
import type { ConsumedRecord } from './types.ts';
import type { WireRecord } from './wire.ts';

/** One record's way through an invocation. */
export interface Task {
  readonly wire: WireRecord;
  readonly binding: Binding;
  attempts: number;
  lastError: unknown;
  /** Kept only for an error event, so that a batch's decoded values are not all held at once. */
  failedRecord: ConsumedRecord | undefined;
  /** Handled, parked, dead-lettered or skipped, so that its offset may be committed. */
  settled: boolean;
}

export const createTask = (wire: WireRecord, binding: Binding): Task => ({
  wire,
  binding,
  attempts: 0,
  settled: false,
  lastError: undefined,
  failedRecord: undefined,
});

export type Outcome =
  | { readonly status: 'handled' | 'duplicate' }
  /** The record's own fault, so the failure policy applies. */
  | { readonly status: 'failed'; readonly error: unknown }
  /** An outage or a lack of time. The record must come again. */
  | { readonly status: 'stalled'; readonly error: KitError };

export const handled: Outcome = { status: 'handled' };
export const duplicate: Outcome = { status: 'duplicate' };
export const failed = (error: unknown): Outcome => ({ status: 'failed', error });
export const stalled = (error: KitError): Outcome => ({ status: 'stalled', error });

/** One partition's work, as a scheduler sees it. */
export interface TaskList {
  readonly tasks: readonly Task[];
  /** Asked just before the task would start. */
  admits(task: Task): boolean;
  /** Called before the next task of the same key is admitted. */
  finish(task: Task, outcome: Outcome): void;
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

/** The same across partitions. */
export function laneName(task: Task, ordering: Ordering): string {
  const { topic, partition, offset } = task.wire;
  const lane = laneOf(task, ordering);
  return `${topic} ${partition} ${lane === undefined ? `@${offset}` : (lane ?? '*')}`;
}
