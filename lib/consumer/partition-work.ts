import { inParallel } from '../dead-letter/batches.ts';
import { isKitError, KitError, messageOf } from '../errors.ts';
import { addMetric, kitLogger } from '../runtime/telemetry.ts';
import { coordinatesOf } from './call.ts';
import { asKitError, tooSlowError } from './errors.ts';
import type { PartitionRecords } from './event.ts';
import { type Letters, loggable } from './letters.ts';
import { createLimiter, withSlot } from './limiter.ts';
import { keyRefOf } from './parking/key-state.ts';
import { type ParkContext, parkTasks } from './parking/park.ts';
import { loadPartition } from './parking/partition.ts';
import {
  type Progress,
  type ProgressStore,
  placeOf,
  progressInMemory,
  progressOf,
  resume,
  settledBeyond,
} from './progress.ts';
import { progressInBucket } from './progress-bucket.ts';
import { type Run, tally } from './run.ts';
import { createTask, type KeyText, keyOf, laneOf, type Task, type TaskList } from './task.ts';

/** Applies the failure policy to one partition of a batch. */
export interface PartitionWork extends TaskList {
  readonly name: string;
  /** Why its first unsettled record is so. */
  problem(): KitError | undefined;
  /** Sets aside what was settled before or belongs to a parked key. Never rejects. */
  prepare(): Promise<void>;
  /** Resolves once its letters and parked records are written. Never rejects. */
  written(): Promise<unknown>;
  /** Whether time alone stopped it, on records old enough to have been delivered many times, with no note of that. */
  mayBeRepeating(): boolean;
  /** Makes letters of the records that are not settled. */
  deadLetterRest(): void;
  /** `again`: Lambda will deliver some of these records again. `needed`: it would never finish otherwise. */
  noteProgress(again: boolean, needed: boolean): Promise<void>;
}

const keysStoredAtOnce = 10;

export function createPartitionWork(
  run: Run,
  letters: Letters,
  batch: PartitionRecords,
  partial: boolean,
): PartitionWork {
  const { consumer, timing } = run;
  const binding = consumer.bindingOf(batch.topic);
  const tasks = batch.records.map((wire) => createTask(wire, binding));
  const place = placeOf(batch);
  const held = new Set<KeyText>();
  const writes: Promise<void>[] = [];
  const storing = createLimiter(keysStoredAtOnce);
  let haltAt = Infinity;
  let problem: KitError | undefined;
  let byKey: Map<KeyText, Task[]> | undefined;
  let park: ParkContext | undefined;
  let progress: ProgressStore | undefined;
  let resumed: Progress | undefined;

  let newest = -Infinity;
  let oldest = Infinity;
  for (const { timestamp } of batch.records) {
    if (timestamp > newest) newest = timestamp;
    // Kafka gives -1 for a record without one.
    if (timestamp < oldest && timestamp >= 0) oldest = timestamp;
  }
  if (oldest < Infinity) addMetric('RecordAge', Math.max(0, Date.now() - oldest));

  /** No record of the partition starts from this one on. */
  function halt({ wire }: Task, error: unknown): void {
    if (wire.offset >= haltAt) return;
    haltAt = wire.offset;
    problem = asKitError(error);
  }

  function unsettledByKey(): Map<KeyText, Task[]> {
    if (byKey) return byKey;
    byKey = new Map();
    for (const task of tasks) {
      if (!task.settled && !byKey.get(keyOf(task))?.push(task)) byKey.set(keyOf(task), [task]);
    }
    return byKey;
  }

  const haltUnsettled = (some: readonly Task[]) => (error: unknown) =>
    halt(some.find(({ settled }) => !settled) ?? (some[0] as Task), error);

  function onFailure(task: Task, error: unknown): void {
    if (consumer.policy === 'skip') {
      letters.skip(task, error);
      task.settled = true;
    } else if (consumer.policy === 'block') {
      kitLogger().error('A record failed and blocks its partition', {
        ...coordinatesOf(task),
        error: loggable(error),
      });
      halt(task, blockedError(task, error));
    } else if (park && laneOf(task, consumer.ordering) !== undefined) {
      const context = park;
      const ofKey = unsettledByKey().get(keyOf(task)) as Task[];
      const queue = ofKey.slice(ofKey.indexOf(task));
      held.add(keyOf(task));
      writes.push(withSlot(storing, () => parkTasks(context, queue, { error })).catch(haltUnsettled(queue)));
    } else {
      const stored = (): void => {
        task.settled = true;
      };
      writes.push(letters.write(task, error).then(stored, haltUnsettled([task])));
    }
  }

  async function prepare(): Promise<void> {
    const { parking } = consumer;
    const partition =
      parking && (await loadPartition(parking, batch.topic, batch.partition, timing.handlers));
    const bucket = partial ? undefined : consumer.progressBucket;
    const store =
      partition?.progress ??
      (bucket ? await progressInBucket(run, bucket, batch) : progressInMemory(consumer.progress, place));
    if (store.saved && resume(store.saved, tasks)) resumed = store.saved;
    else if (store.saved) await store.clear(timing.handlers).catch(warnOfNote);
    if (resumed?.batchSize) consumer.batchSizes.set(place, resumed.batchSize);
    progress = store;
    if (!parking || !partition) return;

    const context = { run, parking, partition, letters, newest };
    park = context;
    if (partition.keys.size === 0) return;
    await inParallel(unsettledByKey().values(), keysStoredAtOnce, async (queue) => {
      if (partition.keys.has(keyRefOf((queue[0] as Task).wire).hash)) {
        await parkTasks(context, queue).catch(haltUnsettled(queue));
      }
    });
  }

  return {
    name: batch.name,
    tasks,
    problem: () => problem,
    prepare: () => prepare().catch((error) => halt(tasks[0] as Task, error)),
    written: () => Promise.all(writes),
    admits: (task) => !task.settled && task.wire.offset < haltAt && !(held.size > 0 && held.has(keyOf(task))),
    finish(task, outcome) {
      if (outcome.status === 'failed') onFailure(task, outcome.error);
      else if (outcome.status === 'stalled') halt(task, outcome.error);
      else {
        task.settled = true;
        tally(run, outcome.status === 'handled' ? 'handled' : 'deduplicated', task);
      }
    },
    mayBeRepeating: () => !resumed && oldest < timing.longAgo && problem?.code === 'BATCH_INCOMPLETE',
    deadLetterRest() {
      const error = tooSlowError();
      // So that a letter which cannot be written is reported as the reason.
      haltAt = Infinity;
      for (const task of tasks) if (!task.settled) onFailure(task, error);
    },
    async noteProgress(again, needed) {
      if (!progress) return;
      // A note that a redelivery may miss is made only where nothing else would end the repeats.
      const worthSaving = progress.everyBatch || consumer.soleProcess || needed || resumed !== undefined;
      try {
        if (again && worthSaving) {
          const batchSize = needed ? consumer.batchSizes.get(place) : undefined;
          const reached = { ...progressOf(tasks, newest, resumed), batchSize };
          if (reached.settled.length > 0 || batchSize) await progress.save(reached, timing.end);
        } else if (resumed && settledBeyond(resumed, tasks).length === 0) await progress.clear(timing.end);
      } catch (error) {
        warnOfNote(error);
      }
      progress.close?.();
    },
  };
}

function warnOfNote(error: unknown): void {
  kitLogger().warn('Could not note how far the batch got', { error: loggable(error) });
}

function blockedError(task: Task, error: unknown): KitError {
  const code = isKitError(error) && error.code === 'HANDLER_TIMEOUT' ? error.code : 'HANDLER_FAILED';
  const reason = messageOf(error).slice(0, 1000).replace(/\.$/, '');
  const message = `${reason}. With onFailure 'block', the partition waits until offset ${task.wire.offset} succeeds.`;
  return new KitError(code, message, { cause: error, retriable: true });
}
