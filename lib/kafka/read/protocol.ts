// @ts-expect-error
import fetchRequest from 'kafkajs/src/protocol/requests/fetch/v11/request.js';
// @ts-expect-error
import listOffsetsRequest from 'kafkajs/src/protocol/requests/listOffsets/v2/request.js';
import { groupBy } from '../../runtime/group-by.ts';
import type { Protocol } from '../protocol.ts';
import type { WireReader } from '../wire.ts';

/** `committed` leaves out aborted transactions, and ends before the first one that is still open. */
export type Isolation = 'committed' | 'uncommitted';

export interface TopicPartition {
  /** The name on the cluster. */
  readonly topic: string;
  readonly partition: number;
}

export interface PartitionOffset extends TopicPartition {
  readonly offset: number;
}

export const partitionKey = ({ topic, partition }: TopicPartition): string => `${topic}-${partition}`;

export interface FetchAnswer extends TopicPartition {
  readonly errorCode: number;
  readonly highWatermark: number;
  readonly lastStableOffset: number;
  readonly aborted: { readonly producerId: bigint; readonly firstOffset: number }[];
  readonly recordSet: Buffer;
}

/** Nests partitions under their topics, as requests do. */
export function byTopic<Item extends TopicPartition, Entry>(
  items: readonly Item[],
  entry: (item: Item) => Entry,
): { topic: string; partitions: Entry[] }[] {
  const topics = groupBy(items, ({ topic }) => topic);
  return Array.from(topics, ([topic, own]) => ({ topic, partitions: own.map((item) => entry(item)) }));
}

/** Undoes that nesting in an answer. `read` gives what follows a partition's number. */
export function readByTopic<Entry>(reader: WireReader, read: () => Entry): (TopicPartition & Entry)[] {
  return reader
    .list(() => {
      const topic = reader.string() ?? '';
      return reader.list(() => ({ topic, partition: reader.int32(), ...read() }));
    })
    .flat();
}

export function listOffsetsProtocol(
  partitions: readonly TopicPartition[],
  timestamp: number,
  isolation: Isolation,
): Protocol<(PartitionOffset & { errorCode: number })[]> {
  const topics = byTopic(partitions, ({ partition }) => ({ partition, timestamp }));
  const isolationLevel = Number(isolation === 'committed');
  return {
    request: listOffsetsRequest({ replicaId: -1, isolationLevel, topics }),
    decode: (reader) =>
      readByTopic(reader, () => {
        const errorCode = reader.int16();
        reader.skip(8); // timestamp
        return { errorCode, offset: reader.int64() };
      }),
  };
}

export function fetchProtocol(
  positions: readonly PartitionOffset[],
  limits: { isolation: Isolation; maxWaitMs: number; maxBytes: number; maxPartitionBytes: number },
): Protocol<{ errorCode: number; partitions: FetchAnswer[] }> {
  const request = fetchRequest({
    replicaId: -1,
    maxWaitTime: limits.maxWaitMs,
    minBytes: 1,
    maxBytes: limits.maxBytes,
    isolationLevel: Number(limits.isolation === 'committed'),
    topics: byTopic(positions, ({ partition, offset }) => ({
      partition,
      fetchOffset: offset,
      maxBytes: limits.maxPartitionBytes,
    })),
  });
  return { request, decode: decodeFetch };
}

function decodeFetch(reader: WireReader): { errorCode: number; partitions: FetchAnswer[] } {
  const errorCode = reader.int16();
  reader.skip(4); // session id
  const partitions = readByTopic(reader, () => {
    const head = {
      errorCode: reader.int16(),
      highWatermark: reader.int64(),
      lastStableOffset: reader.int64(),
    };
    reader.skip(8); // log start offset
    const aborted = reader.list(() => ({ producerId: reader.bigInt64(), firstOffset: reader.int64() }));
    reader.skip(4); // preferred replica
    return { ...head, aborted, recordSet: reader.bytes() ?? Buffer.alloc(0) };
  });
  return { errorCode, partitions };
}
