import { configError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import type { Cluster } from '../cluster.ts';
import { retrying } from '../retry.ts';
import { askLeaders, checkTopic, findLeaders } from './leaders.ts';
import {
  type Isolation,
  listOffsetsProtocol,
  type PartitionOffset,
  type TopicPartition,
} from './protocol.ts';

/** An end of the log, the first record at or after a time, one offset for every partition, or offsets by partition. */
export type Position = 'earliest' | 'latest' | Date | number | Readonly<Record<number, number>>;

export interface OffsetRange extends TopicPartition {
  /** The first offset that retention has kept. */
  readonly earliest: number;
  /** The offset that the next record will get. */
  readonly latest: number;
}

export const partitionKey = ({ topic, partition }: TopicPartition): string => `${topic}-${partition}`;

/** In input order. A time after a partition's last record gives -1. */
export function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  at: 'earliest' | 'latest' | Date,
  deadline: Deadline,
  isolation: Isolation = 'uncommitted',
): Promise<PartitionOffset[]> {
  const timestamp = at === 'earliest' ? -2 : at === 'latest' ? -1 : Math.max(0, at.getTime());
  return retrying(deadline, 'looking up offsets', async () => {
    const leaders = await findLeaders(cluster, partitions, deadline);
    const results = await askLeaders(leaders, partitions, (leader, led) =>
      cluster.request(leader, listOffsetsProtocol(led, timestamp, isolation), deadline),
    );
    const offsets = new Map<string, number>();
    for (const result of results) {
      if (result.status === 'rejected') throw result.reason;
      for (const { topic, partitions: answers } of result.value.responses) {
        for (const { partition, errorCode, offset } of answers) {
          const key = partitionKey({ topic, partition });
          checkTopic(cluster, topic, errorCode, {
            what: `looking up an offset of ${key}`,
            actions: ['DescribeTopic'],
          });
          offsets.set(key, Number(offset));
        }
      }
    }
    return partitions.map(({ topic, partition }) => ({
      topic,
      partition,
      offset: offsets.get(partitionKey({ topic, partition })) ?? -1,
    }));
  });
}

/** In input order. */
export async function offsetRanges(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  deadline: Deadline,
  isolation?: Isolation,
): Promise<OffsetRange[]> {
  const starts = await listOffsets(cluster, partitions, 'earliest', deadline, isolation);
  const ends = await listOffsets(cluster, partitions, 'latest', deadline, isolation);
  return starts.map(({ topic, partition, offset }, index) => ({
    topic,
    partition,
    earliest: offset,
    latest: Math.max(offset, ends[index]?.offset ?? offset),
  }));
}

const isOffset = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

export function checkPosition(option: string, position: unknown): void {
  if (position === 'earliest' || position === 'latest' || isOffset(position)) return;
  if (position instanceof Date) {
    if (!Number.isNaN(position.getTime())) return;
  } else if (typeof position === 'object' && position !== null && !(position instanceof Map)) {
    if (Object.entries(position).every(([key, offset]) => /^\d+$/.test(key) && isOffset(offset))) return;
  }
  throw configError(
    `"${option}" must be 'earliest', 'latest', a valid Date, a whole offset from 0, or offsets by partition such as { 0: 120 }.`,
  );
}

/** The partitions that a position names, if it gives offsets by partition. */
export function namedPartitions(position: Position | undefined): number[] | undefined {
  return typeof position === 'object' && !(position instanceof Date)
    ? Object.keys(position).map(Number)
    : undefined;
}

/** Where `position` is in each range, in order. A given offset is left as it is, and `unnamed` fills the gaps. */
export async function resolvePosition(
  cluster: Cluster,
  ranges: readonly OffsetRange[],
  position: Position,
  deadline: Deadline,
  unnamed: 'earliest' | 'latest' = 'earliest',
): Promise<number[]> {
  if (position instanceof Date) {
    const found = await listOffsets(cluster, ranges, position, deadline);
    return ranges.map(({ latest }, index) => {
      const offset = found[index]?.offset ?? -1;
      return offset < 0 ? latest : Math.min(offset, latest);
    });
  }
  return ranges.map((range) => {
    if (typeof position === 'string') return range[position];
    return typeof position === 'number' ? position : (position[range.partition] ?? range[unnamed]);
  });
}
