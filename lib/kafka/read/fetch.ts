import { isKitError } from '../../errors.ts';
import { type Deadline, remainingMs } from '../../runtime/deadline.ts';
import type { StoredRecord } from '../../topic/record.ts';
import { brokerError } from '../broker-error.ts';
import type { Cluster } from '../cluster.ts';
import { patienceMs } from '../link.ts';
import { decodeRecordBatches } from '../record-batch-decoder.ts';
import { retrying } from '../retry.ts';
import { askLeaders, checkTopic, findLeaders, type Leaders } from './leaders.ts';
import { partitionKey } from './offsets.ts';
import { type FetchAnswer, fetchProtocol, type Isolation, type PartitionOffset } from './protocol.ts';

export interface RecordRun {
  /** Empty where the log holds only transaction markers or aborted records. */
  readonly records: StoredRecord[];
  /** Where to fetch from once these are done. */
  readonly nextOffset: number;
}

export interface FetchedPartition extends PartitionOffset {
  /** The offset is not in the log, most likely because retention removed it. There are no records then. */
  readonly outOfRange: boolean;
  /** Whether there was nothing to read. An idle limit needs this too, since one slow step may outlast it. */
  readonly caughtUp: boolean;
  /** The end of what can be read now. */
  readonly end: number;
  /** Decodes one batch at a time, so that compressed data is never unpacked all at once. */
  runs(): AsyncGenerator<RecordRun>;
}

export interface FetcherOptions {
  /** Default: `committed`. */
  readonly isolation?: Isolation | undefined;
  /** From each broker in one fetch. A larger batch still gets through. Default: 4 MiB. */
  readonly maxBytes?: number | undefined;
  /** Default: 1 MiB. */
  readonly maxPartitionBytes?: number | undefined;
}

/**
 * Fetches from each position, retrying until the deadline. It waits up to `maxWaitMs` for records, unless the
 * last call found some. While others have records, a partition whose leader cannot be reached is left out.
 */
export type Fetcher = (
  positions: readonly PartitionOffset[],
  maxWaitMs: number,
  deadline: Deadline,
) => Promise<FetchedPartition[]>;

const offsetOutOfRange = 1;

/** A waiting fetch holds up its connection, so give it a cluster that has nothing urgent to send. */
export function createFetcher(cluster: Cluster, options: FetcherOptions = {}): Fetcher {
  const { isolation = 'committed', maxBytes = 4 << 20, maxPartitionBytes = 1 << 20 } = options;
  let leaders: Leaders | undefined;
  let flowing = true;
  let turn = 0;

  async function attempt(positions: readonly PartitionOffset[], waitMs: number, deadline: Deadline) {
    if (!leaders || positions.some(({ topic, partition }) => !leaders?.get(topic)?.has(partition))) {
      leaders = await findLeaders(cluster, positions, deadline);
    }
    const maxWaitMs = flowing ? 0 : Math.floor(Math.min(waitMs, remainingMs(deadline) / 2));
    const timeoutMs = maxWaitMs + patienceMs(deadline, cluster.requestTimeoutMs);
    turn++;
    const results = await askLeaders(leaders, positions, async (leader, led) => {
      // The broker fills its answer in order, so each partition gets a turn at the front.
      const first = turn % led.length;
      const ordered = led.slice(first).concat(led.slice(0, first));
      const protocol = fetchProtocol(ordered, { isolation, maxWaitMs, maxBytes, maxPartitionBytes });
      const answer = await cluster.request(leader, protocol, deadline, { timeoutMs });
      if (answer.errorCode !== 0) throw brokerError(answer.errorCode, 'fetching records');
      return answer.partitions;
    });

    const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
    const answers = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    const usable = answers.filter((answer) => {
      try {
        if (answer.errorCode === offsetOutOfRange) return true;
        const what = `reading ${partitionKey(answer)}`;
        checkTopic(cluster, answer.topic, answer.errorCode, { what, actions: ['ReadData'] });
        return true;
      } catch (error) {
        failures.push(error);
        return false;
      }
    });
    flowing = usable.some((answer) => answer.recordSet.length > 0);
    if (failures.length > 0) {
      leaders = undefined;
      const lasting = failures.find((error) => !isKitError(error) || !error.retriable);
      if (lasting || !flowing) throw lasting ?? failures[0];
    }
    return usable;
  }

  return async (positions, maxWaitMs, deadline) => {
    const answers = await retrying(deadline, 'fetching records', () =>
      attempt(positions, maxWaitMs, deadline),
    );
    const offsets = new Map(positions.map((position) => [partitionKey(position), position.offset]));
    return answers.map((answer) => {
      const offset = offsets.get(partitionKey(answer)) as number;
      return {
        topic: answer.topic,
        partition: answer.partition,
        offset,
        outOfRange: answer.errorCode === offsetOutOfRange,
        caughtUp: answer.errorCode === 0 && answer.recordSet.length === 0,
        end: isolation === 'committed' ? answer.lastStableOffset : answer.highWatermark,
        runs: () => visibleRuns(answer, offset),
      };
    });
  };
}

/** The broker sends aborted records too, with a list of where each aborted transaction starts. */
async function* visibleRuns(answer: FetchAnswer, from: number): AsyncGenerator<RecordRun> {
  const { topic, partition } = answer;
  const upcoming = answer.aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  for await (const batch of decodeRecordBatches(answer.recordSet)) {
    for (let next = upcoming.at(-1); next && next.firstOffset < batch.nextOffset; next = upcoming.at(-1)) {
      aborting.add(next.producerId);
      upcoming.pop();
    }
    const isAbortMarker = batch.control && batch.records[0]?.key?.readInt16BE(2) === 0;
    if (isAbortMarker) aborting.delete(batch.producerId);
    const records: StoredRecord[] = [];
    if (!batch.control && !(batch.transactional && aborting.has(batch.producerId))) {
      for (const { offset, timestamp, key, value, headers } of batch.records) {
        if (offset >= from) records.push({ topic, partition, offset, timestamp, key, value, headers });
      }
    }
    if (batch.nextOffset > from) yield { records, nextOffset: batch.nextOffset };
  }
}
