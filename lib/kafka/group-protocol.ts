// The private kafkajs modules that group membership uses. test/kafka/group-member.kafka.test.ts runs each of them.

// @ts-expect-error
import assigner from 'kafkajs/src/consumer/assignerProtocol.js';
// @ts-expect-error
import heartbeatRequest from 'kafkajs/src/protocol/requests/heartbeat/v3/request.js';
// @ts-expect-error
import heartbeatResponse from 'kafkajs/src/protocol/requests/heartbeat/v3/response.js';
// @ts-expect-error
import joinRequest from 'kafkajs/src/protocol/requests/joinGroup/v5/request.js';
// @ts-expect-error
import joinResponse from 'kafkajs/src/protocol/requests/joinGroup/v5/response.js';
// @ts-expect-error
import leaveRequest from 'kafkajs/src/protocol/requests/leaveGroup/v3/request.js';
// @ts-expect-error
import leaveResponse from 'kafkajs/src/protocol/requests/leaveGroup/v3/response.js';
// @ts-expect-error
import syncRequest from 'kafkajs/src/protocol/requests/syncGroup/v3/request.js';
// @ts-expect-error
import syncResponse from 'kafkajs/src/protocol/requests/syncGroup/v3/response.js';
import type { Protocol } from './protocol.ts';

export interface Membership {
  readonly groupId: string;
  readonly memberId: string;
  readonly generationId: number;
}

export interface JoinAnswer {
  readonly errorCode: number;
  readonly generationId: number;
  readonly memberId: string;
  /** Empty unless this member leads the group. */
  readonly members: readonly { memberId: string; memberMetadata: Buffer }[];
}

/** Partitions by topic. */
export type Assignment = ReadonlyMap<string, readonly number[]>;

/** Offers the `range` protocol, which Java and librdkafka consumers also offer by default. */
export function joinGroup(
  { groupId, memberId }: Membership,
  topics: readonly string[],
  timeouts: { sessionTimeout: number; rebalanceTimeout: number },
): Protocol<JoinAnswer> {
  const groupProtocols = [
    { name: 'range', metadata: assigner.MemberMetadata.encode({ version: 0, topics }) },
  ];
  return {
    request: joinRequest({ groupId, memberId, ...timeouts, protocolType: 'consumer', groupProtocols }),
    response: joinResponse,
  };
}

export function syncGroup(
  membership: Membership,
  byMember: ReadonlyMap<string, Assignment>,
): Protocol<{ errorCode: number; memberAssignment: Buffer }> {
  const groupAssignment = [...byMember].map(([memberId, assignment]) => ({
    memberId,
    memberAssignment: assigner.MemberAssignment.encode({
      version: 0,
      assignment: Object.fromEntries(assignment),
    }),
  }));
  return { request: syncRequest({ ...membership, groupAssignment }), response: syncResponse };
}

export function heartbeat({ groupId, memberId, generationId }: Membership): Protocol<{ errorCode: number }> {
  const request = heartbeatRequest({
    groupId,
    memberId,
    groupGenerationId: generationId,
    groupInstanceId: null,
  });
  return { request, response: heartbeatResponse };
}

export function leaveGroup({ groupId, memberId }: Membership): Protocol<{ errorCode: number }> {
  return { request: leaveRequest({ groupId, members: [{ memberId }] }), response: leaveResponse };
}

export function subscribedTopics(memberMetadata: Buffer): string[] {
  return assigner.MemberMetadata.decode(memberMetadata).topics;
}

export function decodeAssignment(memberAssignment: Buffer): Assignment {
  return new Map(Object.entries(assigner.MemberAssignment.decode(memberAssignment)?.assignment ?? {}));
}
