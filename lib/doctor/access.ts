import { authorizationError, type ResolvedConnection } from '../auth/connection-options.ts';
import { brokerError, errorCode, unknownTopicError } from '../kafka/broker-error.ts';
import { type Connection, exchange } from '../kafka/connection.ts';
import { metadata } from '../kafka/protocol.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { variable } from '../runtime/environment.ts';
import { mayDescribeGroup, mayJoinGroup, mayRead, mayWrite, mayWriteIdempotently } from './probes.ts';

export interface Session {
  readonly settings: ResolvedConnection;
  readonly connection: Connection;
}

/** With neither need stated, either right will do. Resolves to what is allowed. */
export async function checkTopic(
  { settings, connection }: Session,
  name: string,
  needs: { readonly read: boolean; readonly write: boolean },
  deadline: Deadline,
): Promise<string> {
  const denied = (...actions: string[]) => authorizationError(settings, { resource: 'topic', name, actions });
  const [topic] = (await exchange(connection, metadata([name]), { deadline })).topicMetadata;
  if (topic?.topicErrorCode === errorCode.topicAuthorizationFailed) throw denied('DescribeTopic');
  if (!topic || topic.topicErrorCode === errorCode.unknownTopicOrPartition) throw unknownTopicError(name);
  if (topic.topicErrorCode !== 0) throw brokerError(topic.topicErrorCode, `describing topic "${name}"`);
  const leaderless = topic.partitionMetadata.find(({ leader }) => leader < 0);
  if (leaderless) {
    throw brokerError(
      errorCode.leaderNotAvailable,
      `checking partition ${leaderless.partitionId} of "${name}"`,
    );
  }

  // A probe that nobody asked for would leave a denial in the cluster's audit log.
  const either = !needs.read && !needs.write;
  const write = (either || needs.write) && (await mayWrite(connection, name, deadline));
  if (needs.write && !write) throw denied('WriteData');
  const read = (either || needs.read) && (await mayRead(connection, name, deadline));
  if (needs.read && !read) throw denied('ReadData');
  if (!read && !write) throw denied('ReadData', 'WriteData');
  if (
    needs.write &&
    variable('KAFKA_IDEMPOTENT') !== 'false' &&
    !(await mayWriteIdempotently(connection, deadline))
  ) {
    throw authorizationError(settings, { resource: 'cluster', actions: ['WriteDataIdempotently'] });
  }
  const rights = read && write ? 'read and write' : `${read ? 'read' : 'write'}${either ? ' only' : ''}`;
  const count = topic.partitionMetadata.length;
  return `"${name}" has ${count} partition${count === 1 ? '' : 's'}; may ${rights}`;
}

export async function checkGroup(
  { settings, connection }: Session,
  name: string,
  deadline: Deadline,
): Promise<string> {
  const actions = [
    ...((await mayDescribeGroup(connection, name, deadline)) ? [] : ['DescribeGroup']),
    ...((await mayJoinGroup(connection, name, deadline)) ? [] : ['AlterGroup']),
  ];
  if (actions.length > 0) throw authorizationError(settings, { resource: 'group', name, actions });
  return `may describe and join "${name}"`;
}
