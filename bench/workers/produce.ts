// Times one client. All are idempotent, wait for all replicas, do not compress, and place keys as the Java client does.
import { writeSync } from 'node:fs';
import { median } from '../statistics.ts';
import { textRecords } from '../workloads.ts';

const { client, topic, batchSize, warmups, sends } = JSON.parse(process.argv[2] as string);
const brokers = (process.env.KAFKA_BROKERS as string).split(',');
const overIam = process.env.KAFKA_AUTH === 'iam';

type Records = ReturnType<typeof textRecords>;

/** Takes a batch, and returns the call that sends it, so that putting it in the client's form is not timed. */
type Client = (records: Records) => () => Promise<unknown>;

async function iamToken(): Promise<string> {
  const { generateAuthToken } = await import('aws-msk-iam-sasl-signer-js');
  return (await generateAuthToken({ region: process.env.AWS_REGION as string })).token;
}

const clients: Record<string, () => Promise<Client>> = {
  async kit() {
    const { createProducer, defineTopic, text } = await import('../../lib/index.ts');
    const producer = createProducer();
    const definition = defineTopic({ name: topic, value: text() });
    return (records) => () => producer.send(definition, records);
  },

  async kafkajs() {
    const { Kafka, Partitioners } = (await import('kafkajs')).default;
    const sasl = {
      mechanism: 'oauthbearer',
      oauthBearerProvider: async () => ({ value: await iamToken() }),
    } as const;
    const kafka = new Kafka({ brokers, connectionTimeout: 10_000, ...(overIam && { ssl: true, sasl }) });
    const producer = kafka.producer({ idempotent: true, createPartitioner: Partitioners.DefaultPartitioner });
    await producer.connect();
    return (messages) => () => producer.send({ topic, messages, acks: -1 });
  },

  async platformatic() {
    const { compatibilityPartitioner, Producer, stringSerializers } = await import('@platformatic/kafka');
    const producer = new Producer({
      clientId: 'bench',
      bootstrapBrokers: brokers,
      serializers: stringSerializers,
      partitioner: compatibilityPartitioner,
      idempotent: true,
      ...(overIam && { tls: {}, sasl: { mechanism: 'OAUTHBEARER', token: iamToken } }),
    });
    return (records) => {
      const messages = records.map((record) => ({ topic, ...record }));
      return () => producer.send({ messages });
    };
  },
};

const prepare = await clients[client]();
const calls = Array.from({ length: 10 }, (_, index) => prepare(textRecords(index * batchSize, batchSize)));
for (let count = 0; count < warmups; count++) await calls[count % calls.length]();

const latencies: number[] = [];
const cpuBefore = process.cpuUsage();
const start = performance.now();
for (let count = 0; count < sends; count++) {
  const sentAt = performance.now();
  await calls[count % calls.length]();
  latencies.push(performance.now() - sentAt);
}
const seconds = (performance.now() - start) / 1000;
const { user, system } = process.cpuUsage(cpuBefore);

const records = sends * batchSize;
writeSync(
  3,
  JSON.stringify({
    recordsPerSecond: records / seconds,
    cpuUsPerRecord: (user + system) / records,
    p50Us: median(latencies) * 1000,
  }),
);
process.exit(0);
