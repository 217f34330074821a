// The private kafkajs modules that connections and the producer use. They have no types, and
// test/kafka/private-modules.test.ts fails when they change. Importing kafkajs whole would load
// its consumer and admin on every cold start.

// @ts-expect-error
import errors from 'kafkajs/src/protocol/error.js';
// @ts-expect-error
import apiVersionsRequest from 'kafkajs/src/protocol/requests/apiVersions/v0/request.js';
// @ts-expect-error
import apiVersionsResponse from 'kafkajs/src/protocol/requests/apiVersions/v0/response.js';
// @ts-expect-error
import initProducerIdRequest from 'kafkajs/src/protocol/requests/initProducerId/v0/request.js';
// @ts-expect-error
import initProducerIdResponse from 'kafkajs/src/protocol/requests/initProducerId/v0/response.js';
// @ts-expect-error
import metadataRequest from 'kafkajs/src/protocol/requests/metadata/v5/request.js';
// @ts-expect-error
import metadataResponse from 'kafkajs/src/protocol/requests/metadata/v5/response.js';
// @ts-expect-error
import saslAuthenticateRequest from 'kafkajs/src/protocol/requests/saslAuthenticate/v1/request.js';
// @ts-expect-error
import saslAuthenticateResponse from 'kafkajs/src/protocol/requests/saslAuthenticate/v1/response.js';
// @ts-expect-error
import saslHandshakeRequest from 'kafkajs/src/protocol/requests/saslHandshake/v1/request.js';
// @ts-expect-error
import saslHandshakeResponse from 'kafkajs/src/protocol/requests/saslHandshake/v1/response.js';

export interface Api {
  readonly apiKey: number;
  readonly apiVersion: number;
  readonly apiName: string;
}

/**
 * A request and its response's decoder, in the shape of kafkajs's protocol modules. `parse` is not
 * called, since it throws the first error code and drops the rest of the answer.
 */
export interface Protocol<Response> {
  readonly request: Api & { encode(): { readonly buffer: Buffer } | Promise<{ readonly buffer: Buffer }> };
  readonly response: { decode(payload: Buffer): Response | Promise<Response> };
}

export interface VersionRange {
  readonly apiKey: number;
  readonly minVersion: number;
  readonly maxVersion: number;
}

export interface PartitionMetadata {
  readonly partitionErrorCode: number;
  readonly partitionId: number;
  /** -1 when there is none. */
  readonly leader: number;
  readonly replicas: readonly number[];
  readonly isr: readonly number[];
  readonly offlineReplicas: readonly number[];
}

export interface TopicMetadata {
  readonly topicErrorCode: number;
  readonly topic: string;
  readonly isInternal: boolean;
  /** In no particular order. */
  readonly partitionMetadata: readonly PartitionMetadata[];
}

export interface Metadata {
  readonly brokers: readonly { nodeId: number; host: string; port: number; rack: string | null }[];
  readonly clusterId: string | null;
  readonly controllerId: number;
  readonly topicMetadata: readonly TopicMetadata[];
}

export const protocolErrors: readonly { code: number; type: string; retriable: boolean; message: string }[] =
  errors.errorCodes;

export function apiVersions(): Protocol<{ apiVersions: VersionRange[] }> {
  return { request: apiVersionsRequest(), response: apiVersionsResponse };
}

export function saslHandshake(
  mechanism: string,
): Protocol<{ errorCode: number; enabledMechanisms: string[] }> {
  return { request: saslHandshakeRequest({ mechanism }), response: saslHandshakeResponse };
}

/** The answer's `authBytes` start with their length. */
export function saslAuthenticate(message: Buffer): Protocol<{
  errorCode: number;
  errorMessage: string | null;
  authBytes: Buffer;
  sessionLifetimeMs: string;
}> {
  const authBytes = Buffer.concat([Buffer.alloc(4), message]);
  authBytes.writeInt32BE(message.length);
  return { request: saslAuthenticateRequest({ authBytes }), response: saslAuthenticateResponse };
}

/** Asks for every topic when `topics` is undefined. It never creates one. */
export function metadata(topics: readonly string[] | undefined): Protocol<Metadata> {
  const request = metadataRequest({ topics: topics ?? [], allowAutoTopicCreation: false });
  // kafkajs writes an empty list as "all topics".
  if (topics?.length === 0) request.encode = () => ({ buffer: Buffer.alloc(5) });
  return { request, response: metadataResponse };
}

export function initProducerId(): Protocol<{ errorCode: number; producerId: string; producerEpoch: number }> {
  return {
    request: initProducerIdRequest({ transactionalId: null, transactionTimeout: 60_000 }),
    response: initProducerIdResponse,
  };
}
