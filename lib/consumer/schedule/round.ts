import type { Invocation } from '../invocation.ts';
import type { Partition } from '../partition.ts';
import { settle } from '../settle/settle.ts';
import type { Task, TaskList } from '../task.ts';
import { runTasks } from './schedule.ts';

/**
 * Runs the engine on partitions of a live batch, or `only` on some of their tasks, and waits for their writes. One
 * that pauses gets another round. A `probe` is one try, although the breaker is open.
 */
export async function runRounds(
  invocation: Invocation,
  partitions: Partition[],
  only?: readonly Task[],
  probe = false,
): Promise<void> {
  const { consumer, breaker } = invocation;
  const listOf = (partition: Partition): TaskList => ({
    tasks: only ?? partition.tasks,
    callSize: partition.callSize,
    attempts: probe ? 1 : undefined,
    admits: (task) => (probe || !breaker?.open) && partition.admits(task),
    tryFailed({ wire }) {
      // Nothing that has not started may pass a record while it is retried.
      if (consumer.policy === 'block') partition.pausedAfter = Math.min(partition.pausedAfter, wire.offset);
    },
    finish: (task, outcome) => settle(partition, task, outcome),
  });
  const lists = partitions.map(listOf);
  await runTasks(invocation, lists, Math.min(consumer.concurrency, breaker?.concurrency ?? Infinity));
  await Promise.all(partitions.map((partition) => partition.written()));
  const paused = partitions.filter(({ pausedAfter }) => pausedAfter < Infinity);
  for (const [index, partition] of partitions.entries()) {
    partition.pausedAfter = Infinity;
    partition.callSize = lists[index]?.callSize;
  }
  if (paused.length > 0) await runRounds(invocation, paused, only, probe);
}
