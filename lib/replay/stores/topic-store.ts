import { getObject, putObject } from '../../dead-letter/objects.ts';
import { KitError } from '../../errors.ts';
import type { StoredRecord } from '../../topic/record.ts';
import type { Cluster } from '../run.ts';
import { type Store, type StoreContext, statePrefix } from './store.ts';

/** Inclusive offset ranges, sorted and apart, by partition. */
type Resolved = Record<string, [number, number][]>;

const batchRecords = 500;
const batchBytes = 4 * 1024 * 1024;

/** Letters in a Kafka topic. A record cannot be deleted, so the bucket holds the offsets that are dealt with. */
export function topicStore(topic: string, bucket: string, cluster: Cluster, context: StoreContext): Store {
  const { deadline } = context;
  const stateKey = `${statePrefix}topics/${topic}.json`;
  /** Each partition's next offset, before and after the batch that is out. */
  let offsets = { ...context.position.offsets };
  const reached = { ...offsets };
  let records: AsyncIterator<StoredRecord> | undefined;
  let resolved: Resolved | undefined;
  let given = 0;
  let removed = 0;

  async function readState(): Promise<Resolved> {
    const state = JSON.parse((await getObject(bucket, stateKey, deadline)) ?? '{"version":1,"resolved":{}}');
    if (state.version === 1) return state.resolved;
    throw new KitError(
      'REPLAY_FAILED',
      `${stateKey} in bucket ${bucket} is from a later release. Upgrade the replay function.`,
    );
  }

  return {
    ordered: true,
    async next() {
      offsets = { ...reached };
      resolved ??= await readState();
      records ??= cluster
        .read({ topic, from: { ...unresolvedStarts(resolved), ...offsets } }, deadline)
        [Symbol.asyncIterator]();
      const batch = [];
      for (let bytes = 0; batch.length < batchRecords && bytes < batchBytes; ) {
        const next = await records.next();
        if (next.done) break;
        const { partition, offset, timestamp, value } = next.value;
        reached[partition] = offset + 1;
        if (includes(resolved[partition] ?? [], offset)) continue;
        batch.push({ id: `${partition}:${offset}`, body: value?.toString() ?? '', storedAt: timestamp });
        bytes += value?.length ?? 0;
      }
      given += batch.length;
      return batch;
    },
    keep() {},
    async remove(ids) {
      try {
        // Read anew, so that little of a concurrent run's progress is overwritten. What is, gets replayed twice.
        const state = await readState();
        for (const id of ids) {
          const [partition = 0, offset = 0] = id.split(':').map(Number);
          state[partition] ??= [];
          state[partition].push([offset, offset]);
        }
        for (const [partition, ranges] of Object.entries(state)) state[partition] = merged(ranges);
        await putObject(bucket, stateKey, JSON.stringify({ version: 1, resolved: state }), deadline);
        resolved = state;
        removed += ids.length;
        return ids.map(() => undefined);
      } catch (error) {
        return ids.map(() => error as KitError);
      }
    },
    advanced: () =>
      removed > 0 || Object.entries(offsets).some(([at, to]) => to !== context.position.offsets?.[at]),
    full: () => false,
    closingMs: () => 0,
    async close() {
      await records?.return?.();
      return { offsets };
    },
    count: async () => ({ remaining: given - removed, hidden: 0 }),
  };
}

function unresolvedStarts(resolved: Resolved): Record<string, number> {
  const starts = Object.entries(resolved).map(([partition, [range]]) => [
    partition,
    range?.[0] === 0 ? range[1] + 1 : 0,
  ]);
  return Object.fromEntries(starts);
}

function merged(ranges: [number, number][]): [number, number][] {
  const result: [number, number][] = [];
  for (const [first, last] of ranges.sort((a, b) => a[0] - b[0])) {
    const previous = result.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else result.push([first, last]);
  }
  return result;
}

function includes(ranges: readonly [number, number][], offset: number): boolean {
  let low = 0;
  for (let high = ranges.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((ranges[middle] as [number, number])[1] < offset) low = middle + 1;
    else high = middle;
  }
  return (ranges[low]?.[0] ?? Number.POSITIVE_INFINITY) <= offset;
}
