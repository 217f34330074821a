// The requests that connections and the producer make. They are written here and not taken from kafkajs, whose
// encoder would be loaded on every cold start.

import type { WireReader } from './wire.ts';

export interface Api {
  readonly apiKey: number;
  readonly apiVersion: number;
  readonly apiName: string;
}

/**
 * A request in the shape of kafkajs's protocol modules, and how to read its answer. kafkajs's decoders are not
 * used, because they trust every length and count that they are given.
 */
export interface Protocol<Response> {
  readonly request: Api & { encode(): { readonly buffer: Buffer } | Promise<{ readonly buffer: Buffer }> };
  /** What precedes the part that `decode` reads: the throttle time, tags and then that, or nothing. Default: `throttle`. */
  readonly opening?: 'throttle' | 'tags' | 'nothing';
  /** Every supported broker takes this version, and a repeat does no harm, so it may be sent early. Default: false. */
  readonly universal?: boolean;
  decode(reader: WireReader): Response;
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
  /** Indexed by partition. */
  readonly partitionMetadata: readonly PartitionMetadata[];
}

export interface Metadata {
  readonly brokers: readonly { nodeId: number; host: string; port: number; rack: string | null }[];
  readonly clusterId: string | null;
  readonly controllerId: number;
  readonly topicMetadata: readonly TopicMetadata[];
}

function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

function string(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(2 + Buffer.byteLength(text));
  bytes.writeInt16BE(bytes.write(text, 2));
  return bytes;
}

function requestOf(
  apiName: string,
  apiKey: number,
  apiVersion: number,
  fields: readonly Buffer[],
): Protocol<never>['request'] {
  return { apiName, apiKey, apiVersion, encode: () => ({ buffer: Buffer.concat(fields) }) };
}

export function apiVersions(): Protocol<VersionRange[]> {
  return {
    request: requestOf('ApiVersions', 18, 0, []),
    opening: 'nothing',
    decode(reader) {
      reader.skip(2); // Every broker takes version 0, so there is no error to read.
      return reader.list(() => ({
        apiKey: reader.int16(),
        minVersion: reader.int16(),
        maxVersion: reader.int16(),
      }));
    },
  };
}

export function saslHandshake(
  mechanism: string,
): Protocol<{ errorCode: number; enabledMechanisms: string[] }> {
  return {
    request: requestOf('SaslHandshake', 17, 1, [string(mechanism)]),
    opening: 'nothing',
    decode: (reader) => ({
      errorCode: reader.int16(),
      enabledMechanisms: reader.list(() => reader.string() ?? ''),
    }),
  };
}

export function saslAuthenticate(message: Buffer): Protocol<{
  errorCode: number;
  errorMessage: string | undefined;
  authBytes: Buffer;
  sessionLifetimeMs: number;
}> {
  return {
    request: requestOf('SaslAuthenticate', 36, 1, [int32(message.length), message]),
    opening: 'nothing',
    decode: (reader) => ({
      errorCode: reader.int16(),
      errorMessage: reader.string(),
      authBytes: reader.bytes() ?? Buffer.alloc(0),
      sessionLifetimeMs: reader.int64(),
    }),
  };
}

/** Asks for every topic when `topics` is undefined. It never creates one. */
export function metadata(topics: readonly string[] | undefined): Protocol<Metadata> {
  const allowAutoCreation = Buffer.of(0);
  return {
    request: requestOf('Metadata', 3, 5, [
      int32(topics?.length ?? -1),
      ...(topics ?? []).map(string),
      allowAutoCreation,
    ]),
    universal: true,
    decode: (reader) => ({
      brokers: reader.list(() => ({
        nodeId: reader.int32(),
        host: reader.string() ?? '',
        port: reader.int32(),
        rack: reader.string() ?? null,
      })),
      clusterId: reader.string() ?? null,
      controllerId: reader.int32(),
      topicMetadata: reader.list(() => ({
        topicErrorCode: reader.int16(),
        topic: reader.string() ?? '',
        isInternal: reader.int8() !== 0,
        partitionMetadata: readPartitions(reader),
      })),
    }),
  };
}

function readPartitions(reader: WireReader): PartitionMetadata[] {
  const partitions = reader.list(() => ({
    partitionErrorCode: reader.int16(),
    partitionId: reader.int32(),
    leader: reader.int32(),
    replicas: reader.int32List(),
    isr: reader.int32List(),
    offlineReplicas: reader.int32List(),
  }));
  partitions.sort((a, b) => a.partitionId - b.partitionId);
  if (partitions.some(({ partitionId }, index) => partitionId !== index)) {
    throw new RangeError("A topic's partitions are not numbered from 0.");
  }
  return partitions;
}

export function initProducerId(): Protocol<{ errorCode: number; producerId: bigint; producerEpoch: number }> {
  const [noTransactionalId, transactionTimeout] = [Buffer.of(255, 255), int32(60_000)];
  return {
    request: requestOf('InitProducerId', 22, 0, [noTransactionalId, transactionTimeout]),
    universal: true,
    decode: (reader) => ({
      errorCode: reader.int16(),
      producerId: reader.bigInt64(),
      producerEpoch: reader.int16(),
    }),
  };
}
