// The usual hand-written HTTP producer, with the kit's delivery settings.
import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import { generateAuthToken } from 'aws-msk-iam-sasl-signer-js';
import { Kafka, Partitioners } from 'kafkajs';

const logger = new Logger();
const metrics = new Metrics();
const region = process.env.AWS_REGION as string;

const producer = new Kafka({
  brokers: (process.env.KAFKA_BROKERS as string).split(','),
  ssl: true,
  connectionTimeout: 10_000,
  sasl: {
    mechanism: 'oauthbearer',
    oauthBearerProvider: async () => ({ value: (await generateAuthToken({ region })).token }),
  },
}).producer({ idempotent: true, createPartitioner: Partitioners.DefaultPartitioner });

let connected: Promise<void> | undefined;

export async function handler(event: { body: string; pathParameters: { topic: string } }) {
  try {
    const records: { key: string; value: unknown }[] = JSON.parse(event.body).records;
    connected ??= producer.connect();
    await connected;
    const messages = records.map(({ key, value }) => ({ key, value: JSON.stringify(value) }));
    const results = await producer.send({ topic: event.pathParameters.topic, messages });
    metrics.addMetric('RecordsWritten', 'Count', messages.length);
    metrics.publishStoredMetrics();
    return { statusCode: 200, body: JSON.stringify(results) };
  } catch (error) {
    logger.error('Send failed', { error });
    return { statusCode: 500, body: '' };
  }
}
