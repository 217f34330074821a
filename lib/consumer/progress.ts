import type { Deadline } from '../runtime/deadline.ts';
import { memoryMs } from './parking/key-state.ts';
import type { Task } from './task.ts';

/** What an unfinished batch had settled in one partition, so that its redelivery can go on from there. */
export interface Progress {
  /** The batch's first offset. A batch that starts earlier is a rewind, not a redelivery. */
  readonly from: number;
  /** First and last offset of each run of settled records, ascending. */
  readonly settled: readonly (readonly [number, number])[];
  /** No settled record has a later timestamp. */
  readonly newest: number;
  readonly savedAt: number;
  /** How many records a batch handler is given next, so that it does not time out on the same size again. */
  readonly batchSize?: number | undefined;
}

export interface ProgressStore {
  /** Whether every batch in every execution environment reads it. */
  readonly everyBatch: boolean;
  readonly saved: Progress | undefined;
  save(progress: Progress, deadline: Deadline): Promise<void>;
  clear(deadline: Deadline): Promise<void>;
  /** Called as the batch ends. */
  close?(): void;
}

export const placeOf = ({ topic, partition }: { topic: string; partition: number }): string =>
  `${topic} ${partition}`;

export function progressInMemory(memory: Map<string, Progress>, partition: string): ProgressStore {
  return {
    everyBatch: false,
    saved: memory.get(partition),
    save: async (progress) => void memory.set(partition, progress),
    clear: async () => void memory.delete(partition),
  };
}

const lastSettled = (progress: Progress): number => progress.settled.at(-1)?.[1] ?? progress.from;

/** Marks as settled what `progress` names. False if it is about another batch. */
export function resume(progress: Progress, tasks: readonly Task[]): boolean {
  const { offset, timestamp } = (tasks[0] as Task).wire;
  const sameBatch =
    offset >= progress.from && offset <= lastSettled(progress) && timestamp <= progress.newest;
  if (!sameBatch || Date.now() - progress.savedAt > memoryMs) return false;
  let index = 0;
  for (const task of tasks) {
    while ((progress.settled[index]?.[1] ?? Infinity) < task.wire.offset) index++;
    task.settled = (progress.settled[index]?.[0] ?? Infinity) <= task.wire.offset;
  }
  return true;
}

/** What `earlier` says of offsets past this batch, which a smaller redelivery has not reached. */
export function settledBeyond(earlier: Progress | undefined, tasks: readonly Task[]): [number, number][] {
  const last = (tasks.at(-1) as Task).wire.offset;
  return (earlier?.settled ?? [])
    .filter(([, to]) => to > last)
    .map(([from, to]) => [Math.max(from, last + 1), to]);
}

export function progressOf(tasks: readonly Task[], newest: number, earlier: Progress | undefined): Progress {
  const settled: [number, number][] = [];
  let run: [number, number] | undefined;
  for (const task of tasks) {
    const { offset } = task.wire;
    if (!task.settled) run = undefined;
    else if (run) run[1] = offset;
    else {
      run = [offset, offset];
      settled.push(run);
    }
  }
  return {
    from: (tasks[0] as Task).wire.offset,
    settled: settled.concat(settledBeyond(earlier, tasks)),
    newest: Math.max(newest, earlier?.newest ?? newest),
    savedAt: Date.now(),
  };
}
