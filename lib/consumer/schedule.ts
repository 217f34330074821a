import { handleRecord } from './handle-record.ts';
import type { Run } from './run.ts';
import { type KeyText, laneOf, type Task, type TaskList } from './task.ts';

interface Turn {
  readonly task: Task;
  readonly list: TaskList;
  readonly lane: KeyText | undefined;
  /** The last turn of each busy lane of this partition. */
  readonly busy: Map<KeyText, Turn>;
  next: Turn | undefined;
}

/**
 * Runs a record handler over the lists, in parallel across lanes and in order within one. Workers take
 * records in log order; a record whose lane is busy is handed to the worker that has that lane.
 */
export async function runRecords(run: Run, lists: readonly TaskList[]): Promise<void> {
  const { ordering, concurrency } = run.consumer;
  let listIndex = 0;
  let taskIndex = 0;
  let busy = new Map<KeyText, Turn>();

  function takeFreeLane(): Turn | undefined {
    for (let list = lists[listIndex]; list; list = lists[listIndex]) {
      const task = list.tasks[taskIndex++];
      if (!task) {
        listIndex++;
        taskIndex = 0;
        busy = new Map();
        continue;
      }
      const lane = laneOf(task, ordering);
      const turn: Turn = { task, list, lane, busy, next: undefined };
      if (lane === undefined) return turn;
      const last = busy.get(lane);
      busy.set(lane, turn);
      if (!last) return turn;
      last.next = turn;
    }
    return undefined;
  }

  async function work(first: Turn): Promise<void> {
    const slot = run.watchdog.slot();
    for (let turn: Turn | undefined = first; turn; turn = turn.next ?? takeFreeLane()) {
      const { task, list } = turn;
      if (list.admits(task)) list.finish(task, await handleRecord(run, task, slot));
      if (!turn.next && turn.lane !== undefined) turn.busy.delete(turn.lane);
    }
  }

  const workers: Promise<void>[] = [];
  while (workers.length < concurrency) {
    const first = takeFreeLane();
    if (!first) break;
    workers.push(work(first));
  }
  await Promise.all(workers);
}
