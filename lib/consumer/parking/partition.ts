import type { Deadline } from '../../runtime/deadline.ts';
import type { Progress, ProgressStore } from '../progress.ts';
import {
  isForgotten,
  isParked,
  memoryMs,
  type Parking,
  readState,
  type StoredState,
  statePartitionKey,
} from './key-state.ts';
import { tidy } from './queue.ts';
import { type Item, itemVersion, queryAll, readBody } from './table.ts';

/** What the table says of one partition, as a batch begins. */
export interface PartitionState {
  /** By key hash. */
  readonly keys: ReadonlyMap<string, StoredState>;
  /** Counted against the caps, and raised as the batch parks more. */
  readonly used: { keys: number; records: number };
  readonly progress: ProgressStore;
}

const mostTidiedPerBatch = 16;

/** One query, which is all that a healthy batch costs. */
export async function loadPartition(
  parking: Parking,
  topic: string,
  partition: number,
  deadline: Deadline,
): Promise<PartitionState> {
  const { table } = parking;
  const pk = statePartitionKey(parking);
  const prefix = `${topic}#${partition}#`;
  const progressKey = { pk, sk: `${prefix}progress` };
  const keys = new Map<string, StoredState>();
  const used = { keys: 0, records: 0 };
  const forgotten: Item[] = [];
  let saved: Progress | undefined;

  for await (const item of queryAll(table, { pk, from: prefix, to: `${prefix}~` }, deadline)) {
    if (item.sk === progressKey.sk) saved = readBody(item);
    const stored = readState(item);
    if (!stored) continue;
    keys.set(stored.ref.hash, stored);
    if (isParked(stored.state)) {
      used.keys++;
      used.records += stored.state.count;
    } else if (isForgotten(stored.state) && forgotten.length < mostTidiedPerBatch) forgotten.push(item);
  }
  // DynamoDB's own expiry can take days, and until then each batch would read these.
  await Promise.all(forgotten.map((item) => tidy(() => table.delete(item, item.revision, deadline))));

  const progress: ProgressStore = {
    everyBatch: true,
    saved,
    async save(value, until) {
      const expiration = Math.ceil((value.savedAt + memoryMs) / 1000);
      const item = { ...progressKey, version: itemVersion, body: JSON.stringify(value), expiration };
      await table.put(item, undefined, until);
    },
    clear: async (until) => void (await table.delete(progressKey, undefined, until)),
  };
  return { keys, used, progress };
}
