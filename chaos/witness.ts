// Reads what really happened with kafkajs, the AWS SDK and plain JSON: none of the kit's own readers.
import { existsSync, readFileSync } from 'node:fs';
import { paginateListObjectsV2, S3 } from '@aws-sdk/client-s3';
import kafkajs, { type Admin } from 'kafkajs';
import { type Call, type Logged, loggedRecord, type Position } from './ledger.ts';

const topic = 'payments';

export const localAws = {
  region: 'us-east-1',
  credentials: { accessKeyId: 'local', secretAccessKey: 'local' },
};

export const localS3 = (endpoint: string): S3 => new S3({ ...localAws, endpoint, forcePathStyle: true });

function client(brokers: string[]): kafkajs.Kafka {
  return new kafkajs.Kafka({
    brokers,
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    retry: { retries: 10, maxRetryTime: 2000 },
  });
}

async function withAdmin<T>(brokers: string[], use: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = client(brokers).admin();
  await admin.connect();
  return use(admin).finally(() => admin.disconnect());
}

export interface LagReader {
  /** How many records each group has yet to commit. */
  read(): Promise<Record<string, number>>;
  close(): Promise<void>;
}

export async function openLagReader(brokers: string[], groupIds: readonly string[]): Promise<LagReader> {
  const admin = client(brokers).admin();
  await admin.connect();
  return {
    async read() {
      const ends = await admin.fetchTopicOffsets(topic);
      const lags: Record<string, number> = {};
      for (const groupId of groupIds) {
        const [committed] = await admin.fetchOffsets({ groupId });
        let lag = 0;
        for (const { partition, high } of ends) {
          const offset = committed?.partitions.find((entry) => entry.partition === partition)?.offset;
          lag += Math.max(0, Number(high) - Math.max(0, Number(offset ?? 0)));
        }
        lags[groupId] = lag;
      }
      return lags;
    },
    close: () => admin.disconnect(),
  };
}

export async function readLog(brokers: string[], signal: AbortSignal): Promise<Logged[]> {
  const ends = await withAdmin(brokers, (admin) => admin.fetchTopicOffsets(topic));
  const total = ends.reduce((sum, { high }) => sum + Number(high), 0);
  const log = new Map<string, Logged>();
  const done = Promise.withResolvers<void>();
  if (total === 0) return [];
  signal.addEventListener('abort', () => done.resolve());
  const consumer = client(brokers).consumer({ groupId: `witness-${Date.now()}`, maxWaitTimeInMs: 100 });
  try {
    await consumer.connect();
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({
      autoCommit: false,
      async eachBatch({ batch: { partition, messages } }) {
        for (const { offset, key, value, headers } of messages) {
          const id = String(headers?.['x-event-id']);
          const place = { partition, offset: Number(offset) };
          log.set(`${partition} ${offset}`, loggedRecord(place, id, String(key), String(value)));
        }
        if (log.size >= total) done.resolve();
      },
    });
    if (!signal.aborted) await done.promise;
  } finally {
    await consumer.disconnect();
  }
  signal.throwIfAborted();
  return [...log.values()].sort((a, b) => a.offset - b.offset);
}

export function readCalls(file: string): Call[] {
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
  return lines.map((line) => JSON.parse(line));
}

/** The envelopes in a queue, visible or not. */
export async function readQueue(
  fauxqs: string,
  queueUrl: string,
): Promise<{ record?: Position; eventId?: string }[]> {
  const inspection = await fetch(`${fauxqs}/_fauxqs/queues/${queueUrl.split('/').at(-1)}`);
  const { messages } = JSON.parse(await inspection.text());
  const inFlight = messages.inflight.map((entry: { message: unknown }) => entry.message);
  return [...messages.ready, ...messages.delayed, ...inFlight].map(({ body }) => JSON.parse(body));
}

/** The event ids in a producer's queue. */
export async function readQueued(fauxqs: string, queueUrl: string): Promise<string[]> {
  return (await readQueue(fauxqs, queueUrl)).flatMap(({ eventId }) => eventId ?? []);
}

/** The records in a consumer's queue, and in the batches that Lambda left in its bucket. */
export async function readHeld(fauxqs: string, queueUrl: string, bucket: string): Promise<Position[]> {
  const held = (await readQueue(fauxqs, queueUrl)).flatMap(({ record }) => record ?? []);
  const s3 = localS3(fauxqs);
  for await (const page of paginateListObjectsV2({ client: s3 }, { Bucket: bucket, Prefix: 'aws/lambda/' })) {
    for (const { Key } of page.Contents ?? []) {
      const { Body } = await s3.getObject({ Bucket: bucket, Key });
      const { payload } = JSON.parse(String(await Body?.transformToString()));
      held.push(...Object.values<Position[]>(JSON.parse(payload).records).flat());
    }
  }
  s3.destroy();
  return held;
}
