import { inParallel } from '../dead-letter/batches.ts';
import { configError } from '../errors.ts';
import { Call } from './call.ts';
import { Caller } from './caller.ts';
import { batchContext } from './context.ts';
import { decodeRecord } from './decode.ts';
import { claim, completeClaim, releaseClaim } from './dedupe/claims.ts';
import { outOfTimeError } from './errors.ts';
import { awaitStragglers, decodeFailure } from './handle-record.ts';
import { placeOf } from './progress.ts';
import { flushOutbox } from './publish.ts';
import { afterFailure } from './retry.ts';
import type { Run } from './run.ts';
import { handled, laneName, type Outcome, stalled, type Task, type TaskList } from './task.ts';
import type { BatchHandler, ConsumedRecord } from './types.ts';

interface Entry {
  readonly task: Task;
  record?: ConsumedRecord;
  /** What becomes of the record without the handler, once its turn has come. */
  verdict?: Outcome | undefined;
  claimed?: boolean;
  firstStart?: number;
  finished?: boolean;
}

interface CallResult {
  readonly call: Call;
  /** How many of the records, from the first, the handler has handled. */
  readonly count: number;
  readonly failure?: { readonly error: unknown } | undefined;
}

const storeWidth = 16;

/**
 * Runs a batch handler over one partition. When a call fails, the next gets half the records, down to one,
 * so that only a record that fails alone is retried and blamed. Each success doubles the size again.
 */
export async function runBatches(run: Run, list: TaskList, handler: BatchHandler): Promise<void> {
  const { batchSizes } = run.consumer;
  const entries: Entry[] = list.tasks.map((task) => ({ task }));
  // A replay of one record says nothing about how large a batch may be.
  const place = run.replayed ? 'replay' : placeOf((list.tasks[0] as Task).wire);
  const finish = async (entry: Entry, outcome: Outcome): Promise<void> => {
    entry.finished = true;
    list.finish(entry.task, outcome);
    if (entry.claimed) await releaseClaim(run, entry.task);
    entry.claimed = false;
  };
  let size = batchSizes.get(place) ?? entries.length;

  for (let position = 0; position < entries.length; ) {
    const first = entries[position] as Entry;
    if (first.finished || !list.admits(first.task)) {
      position++;
      continue;
    }
    const batch = await gather(run, list, entries, position, size);
    if (run.consumer.stragglers.any)
      await awaitStragglers(
        run,
        batch.map(({ task }) => task),
      );
    const verdict =
      first.verdict ?? (Date.now() >= run.timing.lastStart ? stalled(outOfTimeError()) : undefined);
    if (verdict) {
      await finish(first, verdict);
      continue;
    }

    first.firstStart ??= Date.now();
    const { call, count, failure } = await callHandler(run, batch, handler);
    const outcomes = await commit(run, call, batch.slice(0, count));
    for (const [index, outcome] of outcomes.entries()) {
      const entry = batch[index] as Entry;
      if (outcome === handled) {
        entry.finished = true;
        list.finish(entry.task, outcome);
      } else if (outcome) await finish(entry, outcome);
    }
    if (outcomes.some((outcome) => outcome !== handled)) continue;

    const suspect = batch[count];
    if (!failure || !suspect) size = Math.max(2, count * 2);
    else if (batch.length === 1) {
      if (run.consumer.options.errorEvents) first.task.failedRecord = first.record;
      const outcome = await afterFailure(call, failure.error, first.firstStart);
      if (outcome && call.abandoned) first.claimed = false;
      if (outcome) await finish(first, outcome);
      size = 1;
    } else {
      size = count > 0 ? 1 : batch.length >> 1;
      if (call.stall) await finish(suspect, stalled(call.stall));
    }
  }

  // Kept while a partition is unfinished, or a redelivery would time out on the same size again.
  if (entries.every(({ finished, task }) => finished || task.settled) && Date.now() < run.timing.lastStart)
    batchSizes.delete(place);
  else batchSizes.set(place, size);
  await inParallel(
    entries.filter(({ claimed }) => claimed),
    storeWidth,
    ({ task }) => releaseClaim(run, task),
  );
}

/**
 * Writes the follow-up events of handled records and marks their ids. Records after the first for which
 * that fails get no outcome, and so come again, in order.
 */
async function commit(
  run: Run,
  { outbox }: Call,
  entries: readonly Entry[],
): Promise<(Outcome | undefined)[]> {
  const flushed = outbox
    ? await Promise.all(entries.map(({ task }) => flushOutbox(run, task, outbox.get(task))))
    : entries.map(() => handled);
  const broken = flushed.findIndex((outcome) => outcome !== handled);
  const outcomes: (Outcome | undefined)[] = broken < 0 ? flushed : flushed.slice(0, broken + 1);
  if (!run.consumer.dedupe) return outcomes;

  const lanes = new Map<string, number[]>();
  for (const [index, outcome] of outcomes.entries()) {
    const lane = laneName((entries[index] as Entry).task, run.consumer.ordering);
    if (outcome === handled && !lanes.get(lane)?.push(index)) lanes.set(lane, [index]);
  }
  await inParallel(lanes.values(), storeWidth, async (indexes) => {
    let inOrder = true;
    for (const index of indexes) {
      const entry = entries[index] as Entry;
      outcomes[index] = inOrder ? await completeClaim(run, entry.task) : undefined;
      inOrder = outcomes[index] === handled;
      entry.claimed = !inOrder;
    }
  });
  return outcomes;
}

/** Up to `size` records from `position`, ending before any that fails without the handler. */
async function gather(
  run: Run,
  list: TaskList,
  entries: readonly Entry[],
  position: number,
  size: number,
): Promise<Entry[]> {
  const candidates: Entry[] = [];
  const ids = new Set<string>();
  for (let index = position; index < entries.length && candidates.length < size; index++) {
    const entry = entries[index] as Entry;
    if (entry.finished || (index > position && !list.admits(entry.task))) continue;
    if (!entry.record && !entry.verdict) {
      try {
        const decoded = decodeRecord(entry.task.wire, entry.task.binding.topic, run.timing.handlers);
        entry.record = decoded instanceof Promise ? await decoded : decoded;
      } catch (error) {
        entry.verdict = decodeFailure(entry.task, error);
      }
    }
    if (!entry.record || (entry.verdict && entry.verdict.status !== 'duplicate')) break;
    if (entry.verdict && index === position) break;
    if (run.consumer.dedupe) {
      // A second copy waits for the next call, by when the first has a result.
      if (ids.has(entry.record.id)) break;
      ids.add(entry.record.id);
    }
    candidates.push(entry);
  }
  if (!run.consumer.dedupe) return candidates;

  await inParallel(
    candidates.filter(({ claimed, verdict }) => !claimed && !verdict),
    storeWidth,
    async (entry) => {
      entry.verdict = await claim(run, entry.task);
      entry.claimed = !entry.verdict;
    },
  );
  const end = candidates.findIndex(({ verdict }) => verdict?.status === 'stalled');
  return candidates.slice(0, end < 0 ? undefined : end).filter(({ verdict }) => !verdict);
}

async function callHandler(run: Run, batch: readonly Entry[], handler: BatchHandler): Promise<CallResult> {
  const tasks = batch.map(({ task }) => task);
  const call = new Call(run, tasks[0] as Task, Date.now());
  let indexes: Map<number, number> | undefined;
  const indexOf = (record: ConsumedRecord): number => {
    indexes ??= new Map(tasks.map(({ wire }, index) => [wire.offset, index]));
    const index = indexes.get(record?.offset);
    if (index !== undefined) return index;
    call.stall = configError('handledThrough and publish take one of the records that this call was given.');
    throw call.stall;
  };
  let marked: number | undefined;
  const mark = (record: ConsumedRecord): void => {
    const count = indexOf(record) + 1;
    if (count <= (marked ?? 0)) return;
    marked = count;
    call.restartClock();
  };

  // Only a call with one record is a try of that record.
  const alone = tasks.length === 1;
  for (const task of tasks) task.attempts = alone ? task.attempts + 1 : task.attempts || 1;
  try {
    const context = batchContext(call, (record) => tasks[indexOf(record)] as Task, mark);
    const result = handler(
      batch.map(({ record }) => record as ConsumedRecord),
      context,
    );
    await new Promise<void>((resolved, rejected) => {
      if (!new Caller(run, { resolved, rejected }).waitsFor(call, result, tasks)) resolved();
    });
    if (!alone) for (const task of tasks.slice(marked ?? tasks.length)) task.attempts = 0;
    return { call, count: marked ?? tasks.length };
  } catch (error) {
    if (!alone) for (const task of tasks.slice(marked ?? 0)) task.attempts = 0;
    return { call, count: marked ?? 0, failure: { error } };
  } finally {
    call.end();
  }
}
