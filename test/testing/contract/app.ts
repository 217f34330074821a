import { App, Duration, Stack } from 'aws-cdk-lib';
import { DeadLetterReplay, HttpProducer, KafkaCluster, TopicConsumer } from 'msk-lambda-kit/cdk';
import { payments, receipts, transfers } from './topics.ts';

const stack = new Stack(new App(), 'Contract');
const cluster = KafkaCluster.serverless(stack, 'Cluster');
const entry = 'test/testing/contract/handlers.ts';

const consumer = (name: string, props) =>
  new TopicConsumer(stack, name, {
    cluster,
    entry,
    handler: name,
    groupId: name,
    publishes: [receipts],
    maxBatchingWindow: Duration.seconds(0),
    ...props,
  });

new DeadLetterReplay(stack, 'Replay', {
  sources: [
    new HttpProducer(stack, 'http', { cluster, entry, handler: 'http', topics: [payments, transfers] }),
    consumer('billing', { topic: payments }),
    consumer('audit', { topic: payments, dedupe: true }),
    consumer('ledger', { topic: transfers, onFailure: 'park' }),
  ],
});
