import type { Invocation } from '../invocation.ts';
import { type Lane, runLanes } from '../run/run-lanes.ts';
import { startWatchdog, type Worker } from '../run/watchdog.ts';
import { type KeyText, laneOf, type TaskList } from '../task.ts';

/**
 * The engine. It runs every task that its list admits, with `concurrency` handler calls in flight at once, and tells
 * the list each outcome. It leaves no timer behind, and never rejects.
 */
export async function runTasks(
  invocation: Invocation,
  lists: TaskList[],
  concurrency: number,
): Promise<void> {
  const lanes = freeLanes(invocation, lists);
  const length = Math.min(
    concurrency,
    lists.reduce((sum, { tasks }) => sum + tasks.length, 0),
  );
  const workers = Array.from({ length }, (): Worker => ({ call: undefined }));
  const stopWatchdog = startWatchdog(workers, invocation.timing);
  await Promise.all(workers.map((worker) => runLanes(invocation, lanes, worker))).finally(stopWatchdog);
}

/** Goes through the records in log order. One whose lane is being run joins that lane, and any other starts its own. */
function* freeLanes({ consumer }: Invocation, lists: readonly TaskList[]): Generator<Lane, undefined> {
  for (const list of lists) {
    if (consumer.options.handleBatch) {
      yield { list, tasks: [...list.tasks], position: 0 };
      continue;
    }
    const lanes = new Map<KeyText | undefined, Lane>();
    for (const task of list.tasks) {
      const name = laneOf(task, consumer.ordering);
      const running = lanes.get(name);
      if (running && running.position < running.tasks.length) running.tasks.push(task);
      else {
        const lane = { list, tasks: [task], position: 0 };
        if (name !== undefined) lanes.set(name, lane);
        yield lane;
      }
    }
  }
}
