import { committedOffsets } from '../../kafka/admin/groups.ts';
import type { Cluster } from '../../kafka/cluster.ts';
import type { GroupMember } from '../../kafka/group-member.ts';
import { createFetcher } from '../../kafka/read/fetch.ts';
import { offsetRanges, resolvePosition } from '../../kafka/read/offsets.ts';
import type { PartitionOffset, TopicPartition } from '../../kafka/read/protocol.ts';
import { type Deadline, deadlineIn, pause } from '../../runtime/deadline.ts';
import { type EventRecord, eventRecord } from '../../testing/event-records.ts';
import { createBacklog } from './backlog.ts';
import type { MappingConfig } from './config.ts';
import { valueFilter } from './filter.ts';

export interface Poller {
  readonly config: MappingConfig;
  /** For fetches alone, since a waiting fetch holds up its connection. */
  readonly data: Cluster;
  readonly control: Cluster;
  readonly member: GroupMember;
  /** Resolves to whether the records are finished. `signal` asks it to stop retrying. */
  deliver(records: readonly EventRecord[], signal: AbortSignal): Promise<boolean>;
  /** Called after each fetch that worked. */
  healthy(): void;
}

/** Lambda adds pollers up to the partition count. A laptop gets a few. */
const concurrentBatches = 4;
const tickMs = 25;
const heartbeatMs = 1000;
const longPollMs = 250;
const stepMs = 20_000;
const maxPartitionBytes = 256 * 1024;
/** About what a record takes besides its value. */
const recordOverheadBytes = 100;

/** Joins the group and feeds the function until the group rebalances, a step fails, or `stop` aborts. */
export async function pollGeneration(poller: Poller, stop: AbortSignal): Promise<void> {
  const { config, member, control } = poller;
  const { topic } = config;
  const ending = new AbortController();
  const signal = AbortSignal.any([stop, ending.signal]);
  const step = (): Deadline => deadlineIn(stepMs, signal);
  const listed = (offsets: ReadonlyMap<number, number>): PartitionOffset[] =>
    [...offsets].map(([partition, offset]) => ({ topic, partition, offset }));

  const partitions = await member.join(deadlineIn(90_000, signal));
  const stored =
    partitions.length > 0 ? await committedOffsets(control, config.groupId, partitions, step()) : [];
  const committed = new Map(stored.map(({ partition, offset }) => [partition, offset]));
  const backlog = createBacklog(await startingOffsets(poller, partitions, committed, step()), config);
  const deliveries = new Set<Promise<void>>();

  function dispatch(): void {
    while (!signal.aborted && deliveries.size < concurrentBatches) {
      const batch = backlog.takeBatch(Date.now());
      if (!batch) return;
      const delivery = poller
        .deliver(batch.records, signal)
        .then(batch.finish, (error) => ending.abort(error))
        .finally(() => deliveries.delete(delivery))
        .then(dispatch);
      deliveries.add(delivery);
    }
  }

  async function commit(deadline: Deadline): Promise<boolean> {
    const moved = listed(backlog.finished()).filter(
      ({ partition, offset }) => committed.get(partition) !== offset,
    );
    if (moved.length > 0 && !(await member.commit(moved, deadline))) return false;
    for (const { partition, offset } of moved) committed.set(partition, offset);
    return true;
  }

  async function keepFetching(): Promise<void> {
    const fetchRecords = createFetcher(poller.data, {
      isolation: 'uncommitted',
      maxPartitionBytes,
    });
    const passes = valueFilter(config.filterPatterns);
    while (!signal.aborted) {
      const positions = listed(backlog.wanted());
      // A full partition may have room again at any moment.
      const waitMs = positions.length < partitions.length ? tickMs : longPollMs;
      if (positions.length === 0) await pause(tickMs, step());
      const nextAt = Date.now() + Math.min(config.windowMs / 2, longPollMs);
      let bytes = 0;
      for (const fetched of positions.length > 0 ? await fetchRecords(positions, waitMs, step()) : []) {
        // Retention has overtaken the poller. The next generation starts from what is left.
        if (fetched.outOfRange) return;
        const records: EventRecord[] = [];
        let position = fetched.offset;
        for await (const run of fetched.runs()) {
          for (const record of run.records) {
            bytes += recordOverheadBytes + (record.value?.length ?? 0);
            if (passes(record.value)) records.push(eventRecord(record));
          }
          position = run.nextOffset;
        }
        backlog.add(fetched.partition, records, position);
      }
      poller.healthy();
      dispatch();
      // A trickle waits out the batching window anyway, and a fetch for each of its writes keeps a laptop busy.
      const isTrickle = positions.length > 0 && bytes < maxPartitionBytes / 2;
      if (isTrickle && Date.now() < nextAt) await pause(nextAt - Date.now(), step());
    }
  }

  async function keepMembership(): Promise<void> {
    for (let beatAt = 0; !signal.aborted && (await commit(step())); await pause(tickMs, step())) {
      if (Date.now() < beatAt) continue;
      if (!(await member.heartbeat(step()))) return;
      beatAt = Date.now() + heartbeatMs;
    }
  }

  const windows = setInterval(dispatch, tickMs);
  const loops = [keepFetching(), keepMembership()];
  try {
    await Promise.race(loops);
    ending.signal.throwIfAborted();
  } finally {
    clearInterval(windows);
    ending.abort();
    await Promise.allSettled([...loops, ...deliveries]);
    // If this fails, the records are delivered again.
    await commit(deadlineIn(2000)).catch(() => {});
  }
}

/** A committed offset wins over the starting position, as long as it is still in the log. */
async function startingOffsets(
  { control, config: { startAt } }: Poller,
  partitions: readonly TopicPartition[],
  committed: ReadonlyMap<number, number>,
  deadline: Deadline,
): Promise<Map<number, number>> {
  const ranges = await offsetRanges(control, partitions, deadline);
  const starts = await resolvePosition(
    control,
    ranges,
    typeof startAt === 'number' ? new Date(startAt) : startAt,
    deadline,
  );
  return new Map(
    ranges.map(({ partition, earliest, latest }, index) => {
      const offset = committed.get(partition) ?? starts[index] ?? earliest;
      return [partition, Math.min(Math.max(offset, earliest), latest)];
    }),
  );
}
