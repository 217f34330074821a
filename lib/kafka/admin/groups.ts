import { authorizationError } from '../../auth/connection-options.ts';
import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { brokerError } from '../broker-error.ts';
import type { Cluster } from '../cluster.ts';
import type { Protocol } from '../protocol.ts';
import { checkTopic } from '../read/leaders.ts';
import type { PartitionOffset, TopicPartition } from '../read/protocol.ts';
import { retrying } from '../retry.ts';
import {
  commitOffsetsProtocol,
  describeGroupProtocol,
  fetchOffsetsProtocol,
  findCoordinatorProtocol,
  listGroupsProtocol,
} from './protocol.ts';

export interface GroupDescription {
  /** Kafka's word: `Stable`, `Empty`, `PreparingRebalance`, `CompletingRebalance`, or `Dead` for an unknown group. */
  readonly state: string;
  readonly members: { readonly memberId: string; readonly clientId: string; readonly clientHost: string }[];
}

const coordinatorNotAvailable = 15;
const groupAuthorizationFailed = 30;
/** Illegal generation, unknown member, rebalance in progress, stale member epoch. */
const notAMember = [22, 25, 27, 113];

/** Throws for an error code about a group. `action` is the one that a refusal names. */
export function checkGroup(
  cluster: Cluster,
  groupId: string,
  code: number,
  what: string,
  action: string,
): void {
  if (code === 0) return;
  if (code === groupAuthorizationFailed) {
    throw authorizationError(cluster.settings, { resource: 'group', name: groupId, actions: [action] });
  }
  if (code !== coordinatorNotAvailable) throw brokerError(code, what);
  throw new KitError(
    'BROKER_ERROR',
    `Group "${groupId}" has no coordinator. If that lasts, check that the cluster has at least offsets.topic.replication.factor brokers up, so that it can create and serve __consumer_offsets.`,
    { retriable: true },
  );
}

/** One attempt. */
export async function findCoordinator(
  cluster: Cluster,
  groupId: string,
  deadline: Deadline,
): Promise<{ host: string; port: number }> {
  const answer = await cluster.request('any', findCoordinatorProtocol(groupId), deadline);
  checkGroup(
    cluster,
    groupId,
    answer.errorCode,
    `finding the coordinator of group "${groupId}"`,
    'DescribeGroup',
  );
  return answer.coordinator;
}

async function askCoordinator<T>(
  cluster: Cluster,
  groupId: string,
  protocol: Protocol<T>,
  deadline: Deadline,
): Promise<T> {
  return cluster.request(await findCoordinator(cluster, groupId, deadline), protocol, deadline);
}

/** The groups that the caller may see, sorted. */
export function listGroups(cluster: Cluster, deadline: Deadline): Promise<string[]> {
  return retrying(deadline, 'listing groups', async () => {
    const { brokers } = await cluster.metadata([], deadline);
    const ids = new Set<string>();
    for (const { nodeId } of brokers) {
      const answer = await cluster.request(nodeId, listGroupsProtocol(), deadline);
      if (answer.errorCode !== 0) throw brokerError(answer.errorCode, 'listing groups');
      for (const { groupId } of answer.groups) ids.add(groupId);
    }
    return [...ids].sort();
  });
}

export function describeGroup(
  cluster: Cluster,
  groupId: string,
  deadline: Deadline,
): Promise<GroupDescription> {
  const what = `describing group "${groupId}"`;
  return retrying(deadline, what, async () => {
    const [group] = (await askCoordinator(cluster, groupId, describeGroupProtocol(groupId), deadline)).groups;
    checkGroup(cluster, groupId, group.errorCode, what, 'DescribeGroup');
    const members = group.members.map(({ memberId, clientId, clientHost }) => ({
      memberId,
      clientId,
      clientHost,
    }));
    return { state: group.state, members };
  });
}

/** Of these partitions, or of all when there are none. A partition with no commit is left out. */
export function committedOffsets(
  cluster: Cluster,
  groupId: string,
  partitions: readonly TopicPartition[],
  deadline: Deadline,
): Promise<PartitionOffset[]> {
  const what = `reading the offsets of group "${groupId}"`;
  return retrying(deadline, what, async () => {
    const answer = await askCoordinator(
      cluster,
      groupId,
      fetchOffsetsProtocol(groupId, partitions),
      deadline,
    );
    checkGroup(cluster, groupId, answer.errorCode, what, 'DescribeGroup');
    return answer.responses.flatMap(({ topic, partitions: entries }) =>
      entries.flatMap(({ partition, offset, errorCode }) => {
        checkTopic(cluster, topic, errorCode, { what, actions: ['DescribeTopic'] });
        return Number(offset) < 0 ? [] : [{ topic, partition, offset: Number(offset) }];
      }),
    );
  });
}

/**
 * False if the coordinator does not count the caller as a current member. With no `member`, that means
 * that the group has members.
 */
export function commitOffsets(
  cluster: Cluster,
  groupId: string,
  offsets: readonly PartitionOffset[],
  deadline: Deadline,
  member: { readonly generationId: number; readonly memberId: string } = { generationId: -1, memberId: '' },
): Promise<boolean> {
  const what = `committing the offsets of group "${groupId}"`;
  return retrying(deadline, what, async () => {
    const answer = await askCoordinator(
      cluster,
      groupId,
      commitOffsetsProtocol(groupId, member, offsets),
      deadline,
    );
    for (const { topic, partitions } of answer.responses) {
      for (const { errorCode } of partitions) {
        if (notAMember.includes(errorCode)) return false;
        if (errorCode === groupAuthorizationFailed)
          checkGroup(cluster, groupId, errorCode, what, 'AlterGroup');
        checkTopic(cluster, topic, errorCode, { what, actions: ['ReadData'] });
      }
    }
    return true;
  });
}
