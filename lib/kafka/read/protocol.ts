// @ts-expect-error
import fetchRequest from 'kafkajs/src/protocol/requests/fetch/v11/request.js';
// @ts-expect-error
import listOffsetsRequest from 'kafkajs/src/protocol/requests/listOffsets/v2/request.js';
// @ts-expect-error
import listOffsetsResponse from 'kafkajs/src/protocol/requests/listOffsets/v2/response.js';
import type { Protocol } from '../protocol.ts';
import { WireReader } from '../wire.ts';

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
  const topics = new Map<string, Entry[]>();
  for (const item of items) {
    if (!topics.get(item.topic)?.push(entry(item))) topics.set(item.topic, [entry(item)]);
  }
  return [...topics].map(([topic, partitions]) => ({ topic, partitions }));
}

export function listOffsetsProtocol(
  partitions: readonly TopicPartition[],
  timestamp: number,
  isolation: Isolation,
): Protocol<{
  responses: { topic: string; partitions: { partition: number; errorCode: number; offset: string }[] }[];
}> {
  const topics = byTopic(partitions, ({ partition }) => ({ partition, timestamp }));
  const isolationLevel = Number(isolation === 'committed');
  return {
    request: listOffsetsRequest({ replicaId: -1, isolationLevel, topics }),
    response: listOffsetsResponse,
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
  return { request, response: { decode: decodeFetch } };
}

/** kafkajs's decoder reads only gzip, and loses the order of headers. */
function decodeFetch(payload: Buffer): { errorCode: number; partitions: FetchAnswer[] } {
  const reader = new WireReader(payload);
  reader.skip(4); // throttle time
  const errorCode = reader.int16();
  reader.skip(4); // session id
  const partitions: FetchAnswer[] = [];
  for (let topics = reader.int32(); topics > 0; topics--) {
    const topic = reader.string() ?? '';
    for (let left = reader.int32(); left > 0; left--) {
      const head = {
        partition: reader.int32(),
        errorCode: reader.int16(),
        highWatermark: reader.int64(),
        lastStableOffset: reader.int64(),
      };
      reader.skip(8); // log start offset
      const aborted: FetchAnswer['aborted'] = [];
      for (let count = reader.int32(); count > 0; count--) {
        aborted.push({ producerId: payload.readBigInt64BE(reader.skip(8)), firstOffset: reader.int64() });
      }
      reader.skip(4); // preferred replica
      partitions.push({
        topic,
        ...head,
        aborted,
        recordSet: reader.bytes(reader.int32()) ?? Buffer.alloc(0),
      });
    }
  }
  return { errorCode, partitions };
}
