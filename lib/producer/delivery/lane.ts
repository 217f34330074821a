import { KitError } from '../../errors.ts';
import type { Compressor } from '../../kafka/compression/index.ts';
import { batchField, encodeRecordBatch, maxRecordOverhead } from '../../kafka/record-batch.ts';
import type { Draft } from '../draft.ts';
import type { BufferPool } from './buffer-pool.ts';
import { settle, settleAll } from './send.ts';
import type { Batch, Lane, Run, Send, TopicState } from './state.ts';

export function createLane(topic: TopicState, partition: number): Lane {
  return {
    topic,
    partition,
    runs: new Set(),
    batch: undefined,
    scheduled: false,
    identity: undefined,
    sequence: 0,
    failures: 0,
    lastError: undefined,
  };
}

export function addRun(lane: Lane, send: Send, firstIndex: number): Run {
  const run = { send, lane, indexes: [firstIndex], next: 0 };
  lane.runs.add(run);
  lane.topic.runs++;
  send.runs.push(run);
  return run;
}

/** Moves past the records that have an outcome, and drops the run once they all have. */
export function advance(run: Run): void {
  const { send, lane, indexes } = run;
  while (run.next < indexes.length && send.outcomes[indexes[run.next] as number]) run.next++;
  if (run.next === indexes.length && lane.runs.delete(run)) lane.topic.runs--;
}

/** Takes a run out of its lane, and gives its records that have no outcome yet. */
export function detach(run: Run): number[] {
  const open = run.indexes.splice(run.next).filter((index) => !run.send.outcomes[index]);
  advance(run);
  return open;
}

export function* sendsOf(lanes: Iterable<Lane>): Generator<Send> {
  for (const lane of lanes) for (const run of lane.runs) yield run.send;
}

/** Takes records from the front of a lane that has some, up to the topic's size limit. */
export function buildBatch(lane: Lane, compressor: Compressor | undefined, pool: BufferPool): Batch {
  const parts = new Map<Run, number[]>();
  const content = { records: [] as Draft[], timestamps: [] as number[], sizes: [] as number[] };
  let plainSize: number = batchField.records;
  filling: for (const run of lane.runs) {
    const { send, indexes } = run;
    const taken: number[] = [];
    for (let place = run.next; place < indexes.length; place++) {
      const index = indexes[place] as number;
      if (send.outcomes[index]) continue;
      const size = send.sizes[index] as number;
      if (content.records.length > 0 && plainSize + size + maxRecordOverhead > lane.topic.maxBatchBytes)
        break filling;
      const record = send.records[index] as Draft;
      if (taken.push(index) === 1) parts.set(run, taken);
      content.records.push(record);
      content.timestamps.push(record.timestamp ?? send.startedAt);
      content.sizes.push(size);
      plainSize += size + maxRecordOverhead;
    }
  }
  const memory = pool.take(plainSize);
  const { identity: producer, sequence: baseSequence } = lane;
  return {
    topic: lane.topic.name,
    partition: lane.partition,
    bytes: encodeRecordBatch(content, { producer, baseSequence, compressor, allocate: () => memory }),
    memory,
    parts,
    awaited: parts.size,
    count: content.records.length,
    plainSize,
    abandon: undefined,
    inDoubt: false,
  };
}

/** `baseOffset` is -1 when the broker gave none. */
export function acknowledge(lane: Lane, batch: Batch, baseOffset: number): void {
  const { partition } = lane;
  lane.batch = undefined;
  lane.sequence = (lane.sequence + batch.count) % 2 ** 31;
  lane.failures = 0;
  lane.lastError = undefined;
  let offset = baseOffset;
  for (const [run, indexes] of batch.parts) {
    for (const index of indexes) {
      settle(run.send, index, { status: 'written', partition, offset: baseOffset < 0 ? -1 : offset++ });
    }
    advance(run);
  }
}

/** Fails single records of a batch that the broker did not append. The others go into the next batch. */
export function rejectRecords(
  lane: Lane,
  batch: Batch,
  errorAt: (place: number) => KitError | undefined,
): void {
  lane.batch = undefined;
  let place = 0;
  for (const [run, indexes] of batch.parts) {
    for (const index of indexes) {
      const error = errorAt(place++);
      if (error) settle(run.send, index, { status: 'failed', error });
    }
    advance(run);
  }
}

/** Ends a run: what may have reached the broker is unknown, and the rest has failed. */
export function endRun(run: Run, error: KitError, restError: KitError = error): void {
  const { batch, runs } = run.lane;
  if (!runs.has(run)) return;
  if (batch?.parts.has(run)) batch.awaited--;
  const status = batch?.abandon || batch?.inDoubt ? 'unknown' : 'failed';
  settleAll(run.send, batch?.parts.get(run) ?? [], { status, error });
  settleAll(run.send, run.indexes.slice(run.next), { status: 'failed', error: restError });
  advance(run);
}

/** Gives up a batch, and with it the later records of the same sends, which would leave a gap. */
export function giveUp(lane: Lane, batch: Batch, error: KitError): void {
  const heldBack = new KitError(
    error.code,
    `Not sent, because an earlier record for partition ${lane.partition} was not confirmed. ${error.message}`,
    { cause: error, retriable: error.retriable },
  );
  for (const run of batch.parts.keys()) endRun(run, error, heldBack);
}

/** Whether the records that wait in these lanes come to no more than `bytes`. */
export function holdAtMost(lanes: Iterable<Lane>, bytes: number): boolean {
  let left = bytes;
  for (const { runs } of lanes) {
    for (const { send, indexes } of runs) {
      for (const index of indexes) {
        left -= send.sizes[index] as number;
        if (left < 0) return false;
      }
    }
  }
  return true;
}
