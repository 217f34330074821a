import { inParallel } from '../dead-letter/batches.ts';
import { clockNow } from '../runtime/environment.ts';
import { addMetric, callHook } from '../runtime/telemetry.ts';
import { admitParkedKeys, readPartition } from './admit/admit.ts';
import { outOfTimeError, tooSlowError } from './errors.ts';
import type { PartitionRecords } from './event/read-event.ts';
import type { Invocation } from './invocation.ts';
import { Partition, partitionsAtOnce } from './partition.ts';
import { findCrashes, watchForCrashes } from './recovery/find-crash.ts';
import { hold, probe } from './recovery/probe.ts';
import { noteProgress } from './reply/note-progress.ts';
import { type BatchResponse, reply } from './reply/reply.ts';
import { runRounds } from './schedule/round.ts';
import { deadLetter } from './settle/settle.ts';

/** Takes a batch from Kafka through the stages. It resolves without failures only if every record is settled. */
export async function deliver(
  invocation: Invocation,
  batch: readonly PartitionRecords[],
  partial: boolean,
): Promise<BatchResponse | undefined> {
  const partitions = batch.map((records) => new Partition(invocation, records));
  const { hooks } = invocation.consumer.options;
  if (!hooks) return settleAll(invocation, partitions, partial);

  const tasks = partitions.flatMap((partition) => partition.tasks);
  const size = { records: tasks.length, partitions: partitions.length };
  const startedAt = performance.now();
  callHook(hooks.onBatchStart, size);
  let thrown: unknown;
  try {
    return await settleAll(invocation, partitions, partial);
  } catch (error) {
    thrown = error;
    throw error;
  } finally {
    const stopped = partitions.find(isUnfinished);
    const error = thrown ?? (stopped && (stopped.problem ?? outOfTimeError()));
    callHook(hooks.onBatchEnd, {
      ...size,
      ...invocation.counts,
      durationMs: performance.now() - startedAt,
      unfinished: tasks.filter(({ settled }) => !settled).length,
      ...(error !== undefined && { error }),
    });
  }
}

async function settleAll(
  invocation: Invocation,
  partitions: readonly Partition[],
  partial: boolean,
): Promise<BatchResponse | undefined> {
  const { breaker } = invocation;
  const isFirstBatch = [...invocation.consumer.visits.values()].every(({ at }) => at === 0);
  const oldest = Math.min(...partitions.map((partition) => partition.oldest));
  if (oldest < Infinity) addMetric('RecordAge', Math.max(0, clockNow() - oldest));

  await watchForCrashes(invocation, partitions);
  await inParallel(partitions, partitionsAtOnce, readPartition);
  if (breaker?.open) await probe(breaker, partitions);
  if (!breaker?.open) {
    await inParallel(partitions, partitionsAtOnce, admitParkedKeys);
    await runRounds(invocation, await findCrashes(partitions));
  }
  if (breaker?.open) hold(breaker, partitions);
  if (isFirstBatch && !partial) await endRepeats(invocation, partitions.filter(isUnfinished));

  const unfinished = partitions.filter(isUnfinished);
  await inParallel(partitions, partitionsAtOnce, (each) =>
    noteProgress(each, partial ? isUnfinished(each) : unfinished.length > 0),
  );
  await breaker?.save();
  return reply(unfinished, partial);
}

const isUnfinished = (partition: Partition): boolean => partition.firstUnsettled !== undefined;

/**
 * With no store for its progress, a slow batch goes on only in an environment that is used again. A new one that runs
 * out of time on old records cannot tell whether any ever is, so it makes letters of the rest.
 */
async function endRepeats({ consumer, timing }: Invocation, stopped: readonly Partition[]): Promise<void> {
  const { policy, parking, progressBucket, dedupe, soleProcess } = consumer;
  if (policy !== 'dead-letter' || parking || progressBucket || dedupe || soleProcess) return;
  const mayRepeat = ({ problem, oldest }: Partition) =>
    problem?.code === 'BATCH_INCOMPLETE' && oldest < timing.longAgo;
  if (stopped.length === 0 || !stopped.every(mayRepeat)) return;
  try {
    consumer.sink();
  } catch {
    // There is no queue either, which leaves memory.
    return;
  }
  for (const partition of stopped) {
    for (const task of partition.tasks) if (!task.settled) deadLetter(partition, task, tooSlowError());
  }
  await Promise.all(stopped.map((partition) => partition.written()));
}
