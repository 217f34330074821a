import { authorizationError } from '../../auth/connection-options.ts';
import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { brokerError, errorCode, unknownTopicError } from '../broker-error.ts';
import type { Cluster } from '../cluster.ts';
import type { TopicMetadata } from '../protocol.ts';
import { retrying } from '../retry.ts';
import type { TopicPartition } from './protocol.ts';

/** The leader of each partition, by topic. -1 means that it has none now. */
export type Leaders = Map<string, Map<number, number>>;

/** Throws for an error code about a topic. `actions` are those that a refusal names. */
export function checkTopic(
  cluster: Cluster,
  topic: string,
  code: number,
  need: { what: string; actions: readonly string[]; detail?: string | null | undefined },
): void {
  if (code === 0) return;
  if (code !== errorCode.topicAuthorizationFailed) throw brokerError(code, need.what, need.detail);
  throw authorizationError(cluster.settings, { resource: 'topic', name: topic, actions: need.actions });
}

export function checkTopicExists(cluster: Cluster, { topic, topicErrorCode }: TopicMetadata): void {
  if (topicErrorCode === errorCode.unknownTopicOrPartition) throw unknownTopicError(topic);
  checkTopic(cluster, topic, topicErrorCode, {
    what: `describing topic "${topic}"`,
    actions: ['DescribeTopic'],
  });
}

/** One attempt. Throws unless every topic exists and may be seen. */
export async function topicMetadata(
  cluster: Cluster,
  topics: readonly string[],
  deadline: Deadline,
): Promise<readonly TopicMetadata[]> {
  const answer = await cluster.metadata(topics, deadline);
  for (const entry of answer.topicMetadata) checkTopicExists(cluster, entry);
  return answer.topicMetadata;
}

/** The topic's partitions in order: all of them, or the `chosen` ones once they are known to exist. */
export async function partitionsOf(
  cluster: Cluster,
  topic: string,
  deadline: Deadline,
  chosen?: readonly number[],
): Promise<TopicPartition[]> {
  const [found] = await retrying(deadline, `describing topic "${topic}"`, () =>
    topicMetadata(cluster, [topic], deadline),
  );
  const count = found?.partitionMetadata.length ?? 0;
  const numbers = chosen ? [...new Set(chosen)].sort((a, b) => a - b) : [...Array(count).keys()];
  return numbers.map((partition) => {
    if (Number.isInteger(partition) && partition >= 0 && partition < count) return { topic, partition };
    throw new KitError(
      'UNKNOWN_PARTITION',
      `Topic "${topic}" has no partition ${partition}. Use 0 to ${count - 1}.`,
    );
  });
}

export async function findLeaders(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  deadline: Deadline,
): Promise<Leaders> {
  const topics = await topicMetadata(cluster, [...new Set(partitions.map(({ topic }) => topic))], deadline);
  return new Map(
    topics.map(({ topic, partitionMetadata }) => [
      topic,
      new Map(partitionMetadata.map(({ partitionId, leader }) => [partitionId, leader])),
    ]),
  );
}

/** Makes one call for each leader, with the partitions that it leads. Those with no leader give a rejection. */
export function askLeaders<Item extends TopicPartition, Answer>(
  leaders: Leaders,
  items: readonly Item[],
  ask: (leader: number, led: Item[]) => Promise<Answer>,
): Promise<PromiseSettledResult<Answer>[]> {
  const groups = new Map<number, [Item, ...Item[]]>();
  for (const item of items) {
    const leader = leaders.get(item.topic)?.get(item.partition) ?? -1;
    if (!groups.get(leader)?.push(item)) groups.set(leader, [item]);
  }
  return Promise.allSettled(
    [...groups].map(async ([leader, led]) => {
      if (leader >= 0) return ask(leader, led);
      throw brokerError(
        errorCode.leaderNotAvailable,
        `finding the leader of ${led[0].topic}-${led[0].partition}`,
      );
    }),
  );
}
