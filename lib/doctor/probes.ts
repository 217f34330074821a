// Requests that the broker authorizes and then finds nothing to do for, so they change nothing.
import { errorCode } from '../kafka/broker-error.ts';
import { type Connection, checkVersion, exchange } from '../kafka/connection.ts';
import { produce, produceApi } from '../kafka/produce.ts';
import { type Api, initProducerId } from '../kafka/protocol.ts';
import { WireReader } from '../kafka/wire.ts';
import { type Deadline, remainingMs } from '../runtime/deadline.ts';

const groupAuthorizationFailed = 30;
const noSuchPartition = 2 ** 31 - 1;

function int32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32BE(value);
  return bytes;
}

const string = (text: string): Buffer =>
  Buffer.concat([int32(Buffer.byteLength(text)).subarray(2), Buffer.from(text)]);

async function ask(
  connection: Connection,
  api: Api,
  body: Buffer[],
  deadline: Deadline,
): Promise<WireReader> {
  checkVersion(connection, api);
  return new WireReader(await connection.call(api, body, { deadline }));
}

export async function mayWrite(connection: Connection, topic: string, deadline: Deadline): Promise<boolean> {
  const batch = { topic, partition: noSuchPartition, bytes: Buffer.alloc(0) };
  const options = { acks: 1, deadline, timeoutMs: remainingMs(deadline) } as const;
  const [answer] = await produce(connection, produceApi(connection), [batch], options);
  return answer?.errorCode !== errorCode.topicAuthorizationFailed;
}

export async function mayWriteIdempotently(connection: Connection, deadline: Deadline): Promise<boolean> {
  const answer = await exchange(connection, initProducerId(), { deadline });
  return answer.errorCode !== errorCode.clusterAuthorizationFailed;
}

export async function mayRead(connection: Connection, topic: string, deadline: Deadline): Promise<boolean> {
  // As a consumer, with no wait, no byte limits and no isolation; then one topic with one partition, from offset 0.
  const head = [int32(-1), Buffer.alloc(13)];
  const body = [...head, int32(1), string(topic), int32(1), int32(noSuchPartition), Buffer.alloc(12)];
  const answer = await ask(connection, { apiKey: 1, apiName: 'Fetch', apiVersion: 4 }, body, deadline);
  answer.skip(8); // The throttle time and the number of topics.
  answer.string();
  answer.skip(8); // The number of partitions, and the partition.
  return answer.int16() !== errorCode.topicAuthorizationFailed;
}

export async function mayDescribeGroup(
  connection: Connection,
  group: string,
  deadline: Deadline,
): Promise<boolean> {
  const api = { apiKey: 15, apiName: 'DescribeGroups', apiVersion: 0 };
  const answer = await ask(connection, api, [int32(1), string(group)], deadline);
  answer.skip(4); // The number of groups.
  return answer.int16() !== groupAuthorizationFailed;
}

/** A heartbeat from a member that does not exist needs the same right as joining, and starts no rebalance. */
export async function mayJoinGroup(
  connection: Connection,
  group: string,
  deadline: Deadline,
): Promise<boolean> {
  const api = { apiKey: 12, apiName: 'Heartbeat', apiVersion: 0 };
  const answer = await ask(connection, api, [string(group), int32(-1), string('msk-kit-doctor')], deadline);
  return answer.int16() !== groupAuthorizationFailed;
}
