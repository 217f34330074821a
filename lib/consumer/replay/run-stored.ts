import type { Invocation } from '../invocation.ts';
import { runTasks } from '../schedule/schedule.ts';
import type { Outcome, Task } from '../task.ts';

export interface StoredRun {
  /** How many of the tasks, from the first, are handled. */
  readonly count: number;
  /** What became of the next one, if there is one. */
  readonly outcome: Extract<Outcome, { error: unknown }> | undefined;
}

/** Runs one key's records from letters or the table, in order, up to the first that is not handled. Applies no policy. */
export async function runStored(
  invocation: Invocation,
  tasks: Task[],
  attempts?: number,
): Promise<StoredRun> {
  const outcomes = new Map<Task | undefined, StoredRun['outcome']>();
  const finish = (task: Task, outcome: Outcome): void => {
    if ('error' in outcome) outcomes.set(task, outcome);
    else task.settled = true;
  };
  await runTasks(invocation, [{ tasks, attempts, admits: () => outcomes.size === 0, finish }], 1);
  const stopped = tasks.find(({ settled }) => !settled);
  return { count: stopped ? tasks.indexOf(stopped) : tasks.length, outcome: outcomes.get(stopped) };
}
