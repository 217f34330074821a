import { inParallel } from '../dead-letter/batches.ts';
import { KitError } from '../errors.ts';
import { addMetric, kitLogger } from '../runtime/telemetry.ts';
import { outOfTimeError } from './errors.ts';
import type { PartitionRecords } from './event.ts';
import { runBatches } from './handle-batch.ts';
import { keepWarm } from './keep-warm.ts';
import { createLetters, loggable } from './letters.ts';
import { createPartitionWork, type PartitionWork } from './partition-work.ts';
import type { Run } from './run.ts';
import { runRecords } from './schedule.ts';

/** Lambda's partial batch response for Kafka. */
export interface BatchResponse {
  readonly batchItemFailures: {
    readonly itemIdentifier: { readonly partition: string; readonly offset: number };
  }[];
}

const partitionsReadAtOnce = 25;

/** Runs a batch. It resolves without failures only if every record is settled. */
export async function deliver(
  run: Run,
  batch: readonly PartitionRecords[],
  partial: boolean,
): Promise<BatchResponse | undefined> {
  const { options, concurrency } = run.consumer;
  const letters = createLetters(run);
  const partitions = batch.map((records) => createPartitionWork(run, letters, records, partial));
  await inParallel(partitions, partitionsReadAtOnce, (partition) => partition.prepare());

  if (partitions[0]?.tasks[0]) keepWarm(run, partitions[0].tasks[0]);
  const { handleBatch } = options;
  if (handleBatch) {
    const width = Math.min(concurrency, partitions.length);
    await inParallel(partitions, width, (partition) => runBatches(run, partition, handleBatch));
  } else await runRecords(run, partitions);
  await Promise.all(partitions.map((partition) => partition.written()));

  let stopped = partitions.filter(isUnfinished);
  if (stopped.length > 0 && !partial && onlyLettersEndIt(run, stopped)) {
    for (const partition of stopped) partition.deadLetterRest();
    await Promise.all(stopped.map((partition) => partition.written()));
    stopped = stopped.filter(isUnfinished);
  }
  run.consumer.warm = true;

  const unfinished = new Set(stopped);
  const outOfTime =
    Date.now() >= run.timing.lastStart ||
    partitions.some((partition) => partition.problem()?.code === 'BATCH_INCOMPLETE');
  await Promise.all([
    letters.announce(),
    inParallel(partitions, partitionsReadAtOnce, (partition) =>
      partition.noteProgress(
        partial ? unfinished.has(partition) : unfinished.size > 0,
        outOfTime && !partial,
      ),
    ),
  ]);
  if (unfinished.size === 0) return partial ? { batchItemFailures: [] } : undefined;

  const error = unfinishedError([...unfinished]);
  if (!partial) throw error;
  kitLogger().error('Part of the batch is returned to Lambda', { error: loggable(error) });
  return { batchItemFailures: [...unfinished].flatMap(itemFailures) };
}

const isUnfinished = ({ tasks }: PartitionWork): boolean => tasks.some(({ settled }) => !settled);

/**
 * With no store for its progress, a slow batch goes on only in an environment that is used again. A new one
 * that meets old records cannot tell whether any ever is.
 */
function onlyLettersEndIt({ consumer }: Run, stopped: readonly PartitionWork[]): boolean {
  const { policy, progressBucket, dedupe, soleProcess, warm } = consumer;
  if (policy !== 'dead-letter' || progressBucket || dedupe || soleProcess || warm) return false;
  if (!stopped.every((partition) => partition.mayBeRepeating())) return false;
  try {
    consumer.sink();
    return true;
  } catch {
    // There is no queue either, which leaves memory.
    return false;
  }
}

/** The first unsettled record and all after it: right whether Lambda retries the listed records or rewinds to the lowest. */
function itemFailures({ name, tasks }: PartitionWork): BatchResponse['batchItemFailures'] {
  return tasks
    .slice(tasks.findIndex(({ settled }) => !settled))
    .map(({ wire }) => ({ itemIdentifier: { partition: name, offset: wire.offset } }));
}

function unfinishedError(partitions: readonly PartitionWork[]): KitError {
  const unsettled = partitions.flatMap(({ tasks }) => tasks.filter(({ settled }) => !settled));
  addMetric('RecordsFailed', unsettled.length);
  // A lack of time explains least, so any other reason comes first.
  const telling = partitions.find(
    (each) => (each.problem()?.code ?? 'BATCH_INCOMPLETE') !== 'BATCH_INCOMPLETE',
  );
  const { name, tasks, problem } = telling ?? (partitions[0] as PartitionWork);
  const reason = problem() ?? outOfTimeError();
  const offset = tasks.find(({ settled }) => !settled)?.wire.offset;
  return new KitError(
    reason.code,
    `The batch stopped at offset ${offset} of ${name}, with ${unsettled.length} record(s) left for its redelivery. ${reason.message}`,
    { cause: reason.cause, retriable: true },
  );
}
