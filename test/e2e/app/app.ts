import { App, Duration, Stack } from 'aws-cdk-lib';
import { DeadLetterReplay, HttpProducer, KafkaCluster, TopicConsumer } from 'msk-lambda-kit/cdk';
import { crashing, followUps, ordered, partial, posted, shared } from './topics.ts';

// Two top-level stacks, as many users have.
const app = new App();
const cluster = KafkaCluster.serverless(new Stack(app, 'Kafka'), 'Cluster');
const stack = new Stack(app, 'Functions');

const consumer = (id: string, props) =>
  new TopicConsumer(stack, id, {
    cluster,
    groupId: id.toLowerCase(),
    entry: 'test/e2e/app/consumer.ts',
    maxBatchingWindow: Duration.seconds(0),
    ...props,
  });

new DeadLetterReplay(stack, 'Replay', {
  sources: [
    new HttpProducer(stack, 'Api', {
      cluster,
      topics: posted,
      entry: 'test/e2e/app/producer.ts',
      timeout: Duration.seconds(10),
    }),
    consumer('Billing', { topic: shared }),
    consumer('Audit', {
      topic: shared,
      dedupe: true,
      publishes: [followUps],
      filters: [{ value: { hidden: [{ exists: false }] } }],
    }),
    consumer('Ledger', { topic: ordered, onFailure: 'park' }),
    consumer('Partial', { topic: partial, onFailure: 'block', provisionedPollers: {} }),
    consumer('Fragile', { topic: crashing, provisionedPollers: {}, retryAttempts: 1 }),
  ],
});
