import type { KitError } from '../errors.ts';
import { groupBy } from '../runtime/group-by.ts';
import { asKitError } from './errors.ts';
import type { PartitionRecords } from './event/read-event.ts';
import { partitionName } from './event/wire.ts';
import type { Invocation } from './invocation.ts';
import type { StoredKey } from './parking/key-state.ts';
import type { Visit } from './progress/memory.ts';
import type { Note, Progress, Running } from './progress/note.ts';
import { Limiter } from './run/limiter.ts';
import { type KeyText, keyOf, Task } from './task.ts';

export const partitionsAtOnce = 25;
const keysStoredAtOnce = 10;

/** One partition's part of a batch from Kafka, as it crosses the stages. */
export class Partition {
  readonly invocation: Invocation;
  readonly batch: PartitionRecords;
  readonly tasks: readonly Task[];
  readonly visit: Visit;
  /** Undefined until it has been read. */
  progress: Progress | undefined;
  /** What an earlier delivery of this batch left. */
  resumed: Note | undefined;
  /** The note as it was last read or written. */
  noted: Note | undefined;
  /** The records that a delivery died among, until they have run again. */
  running: Running | undefined;
  /** Whether the records should run under a note, since this delivery may follow a crash. */
  watched = false;
  /** Whether the probe in hand may move to the table if it fails. */
  mayPass = false;
  /** The table's keys by hash, as the batch began. */
  keys: ReadonlyMap<string, StoredKey> = new Map();
  /** Counted against the parking caps, and raised as the batch parks more. */
  readonly used = { keys: 0, records: 0 };
  /** How many records a batch handler gets next. Default: all. */
  callSize: number | undefined;
  /** Why the first unsettled record is so. */
  problem: KitError | undefined;
  /** No record after this offset starts in this round of the engine. The next round takes them up. */
  pausedAfter = Infinity;
  #haltedAt = Infinity;
  /** Keys that failed in this invocation, and whose later records are being stored. */
  readonly #parking = new Set<KeyText>();
  readonly #writes: Promise<void>[] = [];
  readonly #storing = new Limiter(keysStoredAtOnce);
  #byKey: Map<KeyText, Task[]> | undefined;

  constructor(invocation: Invocation, batch: PartitionRecords) {
    this.invocation = invocation;
    this.batch = batch;
    const binding = invocation.consumer.bindingOf(batch.topic);
    this.tasks = batch.records.map((wire) => new Task(wire, binding));
    const { visits } = invocation.consumer;
    this.visit = visits.get(partitionName(batch)) ?? { at: 0, hasVersion1: true };
    visits.set(partitionName(batch), this.visit);
  }

  get firstUnsettled(): Task | undefined {
    return this.tasks.find(({ settled }) => !settled);
  }

  /** The earliest timestamp, or Infinity. Kafka gives -1 for a record without one. */
  get oldest(): number {
    let oldest = Infinity;
    for (const { timestamp } of this.batch.records)
      if (timestamp < oldest && timestamp >= 0) oldest = timestamp;
    return oldest;
  }

  /** Every task, by key and in order. */
  get byKey(): ReadonlyMap<KeyText, readonly Task[]> {
    this.#byKey ??= groupBy(this.tasks, keyOf);
    return this.#byKey;
  }

  admits(task: Task): boolean {
    const { offset } = task.wire;
    if (offset >= this.#haltedAt || offset > this.pausedAfter) return false;
    return this.#parking.size === 0 || !this.#parking.has(keyOf(task));
  }

  /** No record from this one on starts in this invocation. A lack of time explains least, so it gives way. */
  halt({ wire }: Task, error: unknown): void {
    const replaces = wire.offset === this.#haltedAt && this.problem?.code === 'BATCH_INCOMPLETE';
    if (wire.offset >= this.#haltedAt && !replaces) return;
    this.#haltedAt = wire.offset;
    this.problem = asKitError(error);
  }

  /** Lets `write` settle `tasks` while the engine goes on. If it fails, the partition halts at the first that is left. */
  track(tasks: readonly Task[], write: Promise<void>): void {
    const stop = (error: unknown) =>
      this.halt(tasks.find(({ settled }) => !settled) ?? (tasks[0] as Task), error);
    this.#writes.push(write.catch(stop));
  }

  /** As `track`, for a write to the table, of which only a few run at once. */
  store(tasks: readonly Task[], write: () => Promise<void>): void {
    const writing = this.#storing.take().then((free) => write().finally(free));
    this.track(tasks, writing);
  }

  /** Admits no more of this task's key, and gives its tasks from this one on. */
  closeKey(task: Task): Task[] {
    this.#parking.add(keyOf(task));
    return this.restOfKey(task);
  }

  /** The unsettled tasks of this task's key, from this one on. */
  restOfKey(task: Task): Task[] {
    const ofKey = this.byKey.get(keyOf(task)) as Task[];
    return ofKey.slice(ofKey.indexOf(task)).filter(({ settled }) => !settled);
  }

  /** Resolves once every tracked write has ended. Never rejects. */
  async written(): Promise<void> {
    await Promise.all(this.#writes.splice(0));
  }
}
