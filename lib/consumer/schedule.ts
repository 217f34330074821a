import { createRecordWorker } from './handle-record.ts';
import type { Run } from './run.ts';
import { type KeyText, laneOf, type Outcome, type Task, type TaskList } from './task.ts';

interface Turn {
  readonly task: Task;
  readonly list: TaskList;
  /** The next record of the same lane, if it came up while the lane was busy. */
  next: Turn | undefined;
  over: boolean;
}

/**
 * Runs a record handler over the lists, in parallel across lanes and in order within one. Workers take
 * records in log order; a record whose lane is busy is handed to the worker that has that lane.
 */
export async function runRecords(run: Run, lists: readonly TaskList[]): Promise<void> {
  const { ordering, concurrency } = run.consumer;
  let listIndex = 0;
  let taskIndex = 0;
  let lanes = new Map<KeyText, { latest: Turn }>();

  function takeFreeLane(): Turn | undefined {
    while (listIndex < lists.length) {
      const list = lists[listIndex] as TaskList;
      if (taskIndex === list.tasks.length) {
        listIndex++;
        taskIndex = 0;
        lanes = new Map();
        continue;
      }
      const task = list.tasks[taskIndex++] as Task;
      const turn: Turn = { task, list, next: undefined, over: false };
      const name = laneOf(task, ordering);
      if (name === undefined) return turn;
      const lane = lanes.get(name);
      if (!lane) {
        lanes.set(name, { latest: turn });
        return turn;
      }
      const before = lane.latest;
      lane.latest = turn;
      if (before.over) return turn;
      before.next = turn;
    }
    return undefined;
  }

  function work(first: Turn, end: () => void): void {
    let turn: Turn | undefined = first;
    const start = createRecordWorker(run, proceed);

    /** Takes the outcome of the current turn, and goes on until a record has to be waited for. */
    function proceed(awaited?: Outcome): void {
      for (let outcome = awaited; turn; outcome = undefined) {
        const { task, list } = turn;
        if (!outcome && list.admits(task)) {
          outcome = start(task);
          if (!outcome) return;
        }
        if (outcome) list.finish(task, outcome);
        turn.over = true;
        turn = turn.next ?? takeFreeLane();
      }
      end();
    }
    proceed();
  }

  const workers: Promise<void>[] = [];
  while (workers.length < concurrency) {
    const first = takeFreeLane();
    if (!first) break;
    workers.push(new Promise((resolve) => work(first, resolve)));
  }
  await Promise.all(workers);
}
