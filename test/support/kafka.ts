import { randomBytes } from 'node:crypto';
import kafkajs, { type Admin, type KafkaConfig, type KafkaMessage, type Message } from 'kafkajs';
import { inject, onTestFinished, vi } from 'vitest';
import { accessControl, type CredentialOptions, type RoleOptions } from '../../lib/local/kafka/access.ts';
import type { AccessControl, IamStatement, LocalKafkaInfo } from '../../lib/local/kafka/index.ts';
import { startFaultProxy } from './fault-proxy.ts';

export type TestKafka = LocalKafkaInfo & AccessControl;

/** The broker of the `kafka` test project. Helpers use it unless they are given another cluster. */
export function sharedKafka(): TestKafka {
  const info = inject('kafka' as never) as LocalKafkaInfo | undefined;
  if (!info) throw new Error('Only *.kafka.test.ts files have the shared broker.');
  return { ...info, ...accessControl(info.access) };
}

export function uniqueName(prefix = 'test'): string {
  return `${prefix}-${randomBytes(4).toString('hex')}`;
}

/** Retries `check` until it stops throwing. */
export function eventually<T>(check: () => T | Promise<T>, timeout = 60_000): Promise<T> {
  return vi.waitFor(check, { timeout, interval: 50 });
}

/** Plain kafkajs, as a witness that shares no code with the kit. */
export function kafkajsClient(config: Partial<KafkaConfig> = {}) {
  return new kafkajs.Kafka({
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 30_000,
    retry: { retries: 12, initialRetryTime: 50, maxRetryTime: 2000 },
    ...config,
    brokers: config.brokers ?? sharedKafka().brokers,
  });
}

interface On {
  kafka?: { brokers: string[] };
}

export async function withKafkajsAdmin<T>(use: (admin: Admin) => Promise<T>, { kafka }: On = {}): Promise<T> {
  const admin = kafkajsClient({ brokers: kafka?.brokers }).admin();
  await admin.connect();
  try {
    return await use(admin);
  } finally {
    await admin.disconnect();
  }
}

/** Creates a topic, by default with a unique name and one partition, and returns its name once it has leaders. */
export async function createTopic(
  options: On & { name?: string; partitions?: number; config?: Record<string, string> } = {},
): Promise<string> {
  const { name: topic = uniqueName('topic'), partitions = 1, config = {} } = options;
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
  await withKafkajsAdmin(async (admin) => {
    await admin.createTopics({
      waitForLeaders: false,
      timeout: 30_000,
      topics: [{ topic, numPartitions: partitions, configEntries }],
    });
    await eventually(() => admin.fetchTopicOffsets(topic));
  }, options);
  return topic;
}

export async function writeMessages(topic: string, messages: Message[], { kafka }: On = {}): Promise<void> {
  const producer = kafkajsClient({ brokers: kafka?.brokers }).producer({
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
  });
  await producer.connect();
  try {
    await producer.send({ topic, messages });
  } finally {
    await producer.disconnect();
  }
}

export type StoredMessage = Pick<KafkaMessage, 'key' | 'value' | 'headers'> & {
  partition: number;
  offset: number;
  timestamp: number;
};

/** All that the topic holds now, by partition and offset. kafkajs reads gzip only, and not a transaction's end. */
export async function readMessages(topic: string, options: On = {}): Promise<StoredMessage[]> {
  const ranges = await withKafkajsAdmin((admin) => admin.fetchTopicOffsets(topic), options);
  const ends = new Map(ranges.filter((r) => r.high !== r.low).map((r) => [r.partition, Number(r.high)]));
  const stored: StoredMessage[] = [];
  if (ends.size === 0) return stored;
  const consumer = kafkajsClient({ brokers: options.kafka?.brokers }).consumer({
    groupId: uniqueName('witness'),
    maxWaitTimeInMs: 50,
  });
  try {
    await consumer.connect();
    await consumer.subscribe({ topic, fromBeginning: true });
    await new Promise<void>((resolve, reject) => {
      consumer.on('consumer.crash', ({ payload }) => payload.restart || reject(payload.error));
      const eachBatch = async ({ batch }: kafkajs.EachBatchPayload) => {
        const { partition } = batch;
        for (const { key, value, headers, offset, timestamp } of batch.messages) {
          stored.push({
            partition,
            offset: Number(offset),
            timestamp: Number(timestamp),
            key,
            value,
            headers,
          });
        }
        if (Number(batch.lastOffset()) + 1 >= (ends.get(partition) ?? 0)) ends.delete(partition);
        if (ends.size === 0) resolve();
      };
      consumer.run({ autoCommit: false, eachBatch }).catch(reject);
    });
  } finally {
    await consumer.disconnect();
  }
  return stored.sort((a, b) => a.partition - b.partition || a.offset - b.offset);
}

/** The ARN of a topic or group on the cluster. */
export function arnOf(
  type: 'topic' | 'group' | 'transactional-id',
  name: string,
  kafka = sharedKafka(),
): string {
  return `${kafka.clusterArn.replace(':cluster/', `:${type}/`)}/${name}`;
}

/** `allow(['Connect'], kafka.clusterArn)`. */
export function allow(actions: string[], resource: string | string[] = '*'): IamStatement {
  return { Effect: 'Allow', Action: actions.map((action) => `kafka-cluster:${action}`), Resource: resource };
}

/** A new role, by default with full access, and credentials for it. */
export function createRole(
  statements: IamStatement[] = [allow(['*'])],
  options: RoleOptions & Pick<CredentialOptions, 'sessionName' | 'expiration'> & { kafka?: TestKafka } = {},
) {
  const { kafka = sharedKafka(), sessionLifetimeMs, clusterArn, ...credentialOptions } = options;
  const name = uniqueName('role');
  kafka.setRole(name, statements, { sessionLifetimeMs, clusterArn });
  return {
    name,
    credentials: kafka.issueCredentials(name, credentialOptions),
    events: () => kafka.accessEvents().filter((event) => event.principal?.includes(`/${name}/`)),
  };
}

/** A fault proxy before the shared broker, until the current test ends. Connect to its `brokers`. */
export async function proxyToSharedKafka(kind: 'plaintext' | 'iam' = 'plaintext') {
  const route = sharedKafka().proxyRoutes[kind][0]!;
  const proxy = await startFaultProxy(route);
  onTestFinished(proxy.close);
  return Object.assign(proxy, { brokers: [route.address] });
}
