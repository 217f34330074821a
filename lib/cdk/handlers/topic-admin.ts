import { createAdmin } from '../../admin/admin.ts';
import type { Admin } from '../../admin/types.ts';
import { configError, type ErrorCode, isKitError } from '../../errors.ts';
import { variable } from '../../runtime/environment.ts';

/** A `Custom::KafkaTopic`'s properties, as CloudFormation sends them. */
export interface TopicProperties {
  readonly ClusterArn: string;
  /** With the prefix. */
  readonly Name: string;
  readonly Partitions?: string;
  readonly ReplicationFactor?: string;
  readonly Configs?: Readonly<Record<string, string>>;
  readonly DeleteData?: string;
}

export interface TopicRequest {
  readonly action: 'apply' | 'delete';
  readonly wanted: TopicProperties;
  /** Absent when the stack meets this topic for the first time. */
  readonly before?: TopicProperties | undefined;
  readonly rollingBack?: boolean;
}

export type TopicReply =
  | { readonly created: boolean }
  | { readonly error: { readonly code: ErrorCode; readonly message: string; readonly retriable: boolean } };

/** What a new role, security group rule or topic causes for a short while. */
const settlingCodes: readonly ErrorCode[] = [
  'AUTHENTICATION_FAILED',
  'AUTHORIZATION_FAILED',
  'CREDENTIALS_FAILED',
  'DNS_FAILED',
  'TCP_FAILED',
  'UNKNOWN_TOPIC',
];

/** One attempt, which can safely be repeated. The function outside the VPC does the retrying. */
export async function handler(request: TopicRequest): Promise<TopicReply> {
  const admin = createAdmin({ topicPrefix: '', timeoutMs: 15_000 });
  try {
    if (request.action === 'apply') return { created: await apply(admin, request) };
    // After a move to another cluster, a topic of that name here is not the one to delete.
    if (request.wanted.ClusterArn === variable('KAFKA_CLUSTER_ARN'))
      await admin.deleteTopic(request.wanted.Name);
    return { created: false };
  } catch (error) {
    if (!isKitError(error)) throw error;
    const { code, message } = error;
    return { error: { code, message, retriable: error.retriable || settlingCodes.includes(code) } };
  } finally {
    await admin.close();
  }
}

const numberOf = (text: string | undefined): number | undefined =>
  text === undefined ? undefined : Number(text);

async function apply(admin: Admin, { wanted, before, rollingBack }: TopicRequest): Promise<boolean> {
  const { Name: name, Configs: configs = {} } = wanted;
  const partitions = numberOf(wanted.Partitions);
  const replicationFactor = numberOf(wanted.ReplicationFactor);
  const found = await admin.describeTopic(name).catch((error: unknown) => {
    if (isKitError(error) && error.code === 'UNKNOWN_TOPIC') return undefined;
    throw error;
  });
  if (!found && (await admin.createTopic({ name, partitions, replicationFactor, configs }))) return true;

  const actual = (found ?? (await admin.describeTopic(name))).partitions;
  const replicas = actual[0]?.replicas.length;
  const current = await admin.topicConfigs(name);
  const changes: Record<string, string | null> = Object.fromEntries(
    Object.entries(configs).filter(([key, value]) => current[key]?.value !== value),
  );
  const partitionsDiffer = partitions !== undefined && partitions !== actual.length;
  const replicasDiffer = replicationFactor !== undefined && replicationFactor !== replicas;

  if (!before) {
    // More partitions move keys, and a config can expire records, so a topic that others made is left as it is.
    const differences = [
      ...(partitionsDiffer ? [`partitions: ${actual.length}`] : []),
      ...(replicasDiffer ? [`replicationFactor: ${replicas}`] : []),
      ...Object.keys(changes).map((key) => `${key}: ${current[key]?.value ?? 'unset'}`),
    ];
    if (differences.length === 0 || rollingBack) return false;
    throw configError(
      `Topic "${name}" already exists with ${differences.join(', ')}, unlike its definition, and was not changed. ` +
        'Match those settings in defineTopic or leave them out. After one deployment you can change them.',
    );
  }

  const partitionsChanged = partitionsDiffer && wanted.Partitions !== before.Partitions && !rollingBack;
  if (partitionsChanged && partitions < actual.length) {
    throw configError(
      `Topic "${name}" has ${actual.length} partitions, and Kafka cannot shrink it to ${partitions}. Keep at least ${actual.length}, or define a new topic.`,
    );
  }
  if (replicasDiffer && wanted.ReplicationFactor !== before.ReplicationFactor && !rollingBack) {
    throw configError(
      `Topic "${name}" has replicationFactor ${replicas}, which a deployment cannot change. Reassign its partitions with Kafka's tools first.`,
    );
  }
  for (const [key, value] of Object.entries(before.Configs ?? {})) {
    if (!(key in configs) && current[key]?.value === value) changes[key] = null;
  }
  // Growing cannot be undone, so it comes last.
  if (Object.keys(changes).length > 0) await admin.setTopicConfigs(name, changes);
  if (partitionsChanged) await admin.growTopic(name, partitions);
  return false;
}
