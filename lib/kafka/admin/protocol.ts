// @ts-expect-error
import Encoder from 'kafkajs/src/protocol/encoder.js';
// @ts-expect-error
import createPartitions from 'kafkajs/src/protocol/requests/createPartitions/index.js';
// @ts-expect-error
import createTopics from 'kafkajs/src/protocol/requests/createTopics/index.js';
// @ts-expect-error
import deleteTopics from 'kafkajs/src/protocol/requests/deleteTopics/index.js';
// @ts-expect-error
import describeConfigs from 'kafkajs/src/protocol/requests/describeConfigs/index.js';
// @ts-expect-error
import describeGroups from 'kafkajs/src/protocol/requests/describeGroups/index.js';
// @ts-expect-error
import findCoordinator from 'kafkajs/src/protocol/requests/findCoordinator/index.js';
// @ts-expect-error
import listGroups from 'kafkajs/src/protocol/requests/listGroups/index.js';
// @ts-expect-error
import offsetCommit from 'kafkajs/src/protocol/requests/offsetCommit/index.js';
// @ts-expect-error
import offsetFetch from 'kafkajs/src/protocol/requests/offsetFetch/index.js';
import type { Protocol } from '../protocol.ts';
import { byTopic, type PartitionOffset, type TopicPartition } from '../read/protocol.ts';
import { WireReader } from '../wire.ts';

export interface Outcome {
  readonly errorCode: number;
  readonly errorMessage?: string | null | undefined;
}

type TopicChange = Protocol<{ topicErrors: [Outcome] }>;
type ByPartition<Entry> = { topic: string; partitions: (Entry & Outcome & { partition: number })[] }[];

export const configResource = { topic: 2, broker: 4 } as const;

export function createTopicProtocol(
  topic: string,
  shape: {
    partitions: number;
    replicationFactor?: number | undefined;
    configs: Readonly<Record<string, string>>;
  },
  timeout: number,
): TopicChange {
  const configEntries = Object.entries(shape.configs).map(([name, value]) => ({ name, value }));
  const { partitions: numPartitions, replicationFactor } = shape;
  return createTopics.protocol({ version: 3 })({
    topics: [{ topic, numPartitions, replicationFactor, configEntries }],
    timeout,
  });
}

export function growTopicProtocol(topic: string, count: number, timeout: number): TopicChange {
  return createPartitions.protocol({ version: 1 })({ topicPartitions: [{ topic, count }], timeout });
}

export function deleteTopicProtocol(topic: string, timeout: number): TopicChange {
  return deleteTopics.protocol({ version: 1 })({ topics: [topic], timeout });
}

export function describeConfigsProtocol(
  type: number,
  name: string,
): Protocol<{
  resources: [
    Outcome & {
      configEntries: {
        configName: string;
        configValue: string | null;
        configSource: number;
        readOnly: boolean;
        isSensitive: boolean;
      }[];
    },
  ];
}> {
  return describeConfigs.protocol({ version: 2 })({ resources: [{ type, name }] });
}

/** kafkajs has only AlterConfigs, which resets every config that the request leaves out. */
export function alterTopicConfigsProtocol(
  topic: string,
  changes: Readonly<Record<string, string | null>>,
): Protocol<Outcome> {
  const encode = (): { buffer: Buffer } => {
    const entries = Object.entries(changes);
    const body = new Encoder().writeInt32(1).writeInt8(configResource.topic).writeString(topic);
    body.writeInt32(entries.length);
    for (const [name, value] of entries)
      body
        .writeString(name)
        .writeInt8(Number(value === null))
        .writeString(value);
    return body.writeBoolean(false);
  };
  const decode = (payload: Buffer): Outcome => {
    const reader = new WireReader(payload);
    reader.skip(8); // throttle time, and a count of one
    return { errorCode: reader.int16(), errorMessage: reader.string() };
  };
  return {
    request: { apiKey: 44, apiVersion: 0, apiName: 'IncrementalAlterConfigs', encode },
    response: { decode },
  };
}

export function findCoordinatorProtocol(
  groupId: string,
): Protocol<Outcome & { coordinator: { host: string; port: number } }> {
  return findCoordinator.protocol({ version: 2 })({ groupId, coordinatorKey: groupId, coordinatorType: 0 });
}

export function listGroupsProtocol(): Protocol<Outcome & { groups: { groupId: string }[] }> {
  return listGroups.protocol({ version: 2 })();
}

export function describeGroupProtocol(groupId: string): Protocol<{
  groups: [
    Outcome & { state: string; members: { memberId: string; clientId: string; clientHost: string }[] },
  ];
}> {
  return describeGroups.protocol({ version: 2 })({ groupIds: [groupId] });
}

/** No partitions means all that the group has committed. */
export function fetchOffsetsProtocol(
  groupId: string,
  partitions: readonly TopicPartition[],
): Protocol<Outcome & { responses: ByPartition<{ offset: string }> }> {
  const topics = byTopic(partitions, ({ partition }) => ({ partition }));
  return offsetFetch.protocol({ version: 4 })({ groupId, topics });
}

export function commitOffsetsProtocol(
  groupId: string,
  member: { readonly generationId: number; readonly memberId: string },
  offsets: readonly PartitionOffset[],
): Protocol<{ responses: ByPartition<object> }> {
  return offsetCommit.protocol({ version: 5 })({
    groupId,
    groupGenerationId: member.generationId,
    memberId: member.memberId,
    topics: byTopic(offsets, ({ partition, offset }) => ({ partition, offset })),
  });
}
