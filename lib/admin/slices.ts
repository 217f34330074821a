import type { FetchedPartition, RecordRun } from '../kafka/read/fetch.ts';
import type { TopicPartition } from '../kafka/read/protocol.ts';
import { maxBatchBytes, sizeOf } from './batch.ts';

/** One partition's part of a batch. */
export interface Slice extends TopicPartition, RecordRun {}

/** Takes the next records of one fetched partition, or gives undefined when none are left. */
type Lane = (count: number, bytes: number) => Promise<Slice | undefined>;

function laneOf(fetched: FetchedPartition): Lane {
  const runs = fetched.runs();
  let run: RecordRun | undefined;
  let index = 0;
  return async (count, bytes) => {
    const records: Slice['records'] = [];
    let nextOffset: number | undefined;
    for (let room = bytes; records.length < count && room > 0; ) {
      run ??= (await runs.next()).value;
      if (!run) break;
      const record = run.records[index++];
      if (record) {
        records.push(record);
        room -= sizeOf(record);
        nextOffset = record.offset + 1;
      }
      if (index < run.records.length) continue;
      nextOffset = run.nextOffset;
      run = undefined;
      index = 0;
    }
    return nextOffset === undefined
      ? undefined
      : { topic: fetched.topic, partition: fetched.partition, records, nextOffset };
  };
}

/** Cuts a fetch into batches that its partitions share evenly. A partition drops out once it `isPaused`. */
export async function* sharedBatches(
  fetched: readonly FetchedPartition[],
  size: number,
  isPaused: (partition: TopicPartition) => boolean,
): AsyncGenerator<Slice[]> {
  const lanes = new Map(fetched.map((partition) => [partition, laneOf(partition)]));
  while (lanes.size > 0) {
    const width = Math.min(lanes.size, size);
    const slices: Slice[] = [];
    for (const [partition, take] of lanes) {
      const slice = isPaused(partition)
        ? undefined
        : await take(Math.floor(size / width), maxBatchBytes / width);
      if (!slice) lanes.delete(partition);
      else if (slices.push(slice) === width) break;
    }
    if (slices.length > 0) yield slices;
  }
}
