import { App, Duration, Stack } from 'aws-cdk-lib';
import { DeadLetterReplay, KafkaCluster, TopicConsumer } from 'msk-lambda-kit/cdk';
import { ordered, shared } from '../e2e/app/topics.ts';

const stack = new Stack(new App(), 'App');
const common = {
  cluster: KafkaCluster.serverless(stack, 'Cluster'),
  entry: 'test/e2e/app/consumer.ts',
  maxBatchingWindow: Duration.seconds(0),
};

new DeadLetterReplay(stack, 'Replay', {
  sources: [
    new TopicConsumer(stack, 'Billing', { ...common, topic: shared, groupId: 'billing' }),
    new TopicConsumer(stack, 'Ledger', { ...common, topic: ordered, groupId: 'ledger', onFailure: 'park' }),
  ],
});
