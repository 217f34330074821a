import { App } from 'aws-cdk-lib';
import { DeadLetterReplay, HttpProducer, KafkaDashboard, TopicConsumer } from 'msk-lambda-kit/cdk';
import { orders } from '../lambda/topics.ts';
import { PipelineStack } from '../lib/cdk/app/pipeline-stack.ts';

export const app = new App();
const stack = new PipelineStack(app);
const { cluster, settings, authorization, drainSchedule } = stack;

const api = new HttpProducer(stack, 'Api', {
  ...settings,
  cluster,
  topics: [orders],
  entry: 'lambda/producer.ts',
  authorization,
});
const billing = new TopicConsumer(stack, 'Billing', {
  ...settings,
  cluster,
  topic: orders,
  groupId: 'billing',
  entry: 'lambda/consumer.ts',
});
const replay = new DeadLetterReplay(stack, 'Replay', {
  ...settings,
  sources: [api, billing],
  entry: 'lambda/replay.ts',
  schedule: drainSchedule,
});
new KafkaDashboard(stack, 'Dashboard', { watch: [api, billing, replay] });
