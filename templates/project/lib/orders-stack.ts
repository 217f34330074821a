import { NestedStack, Stack, type StackProps } from 'aws-cdk-lib';
import type { Construct } from 'constructs';
import {
  DeadLetterReplay,
  HttpProducer,
  KafkaCluster,
  KafkaDashboard,
  TopicConsumer,
} from 'msk-lambda-kit/cdk';
import { orders } from '../lambda/topics.ts';

export class OrdersStack extends Stack {
  constructor(scope: Construct, id: string, props?: StackProps) {
    super(scope, id, props);

    // A new cluster is billed by the hour. To use one that you have, call KafkaCluster.fromAttributes instead.
    const cluster = KafkaCluster.serverless(new NestedStack(this, 'Kafka'), 'Cluster');

    const api = new HttpProducer(this, 'Api', { cluster, topics: [orders], entry: 'lambda/producer.ts' });
    const billing = new TopicConsumer(this, 'Billing', {
      cluster,
      topic: orders,
      groupId: 'billing',
      entry: 'lambda/consumer.ts',
    });
    const replay = new DeadLetterReplay(this, 'Replay', {
      sources: [api, billing],
      entry: 'lambda/replay.ts',
    });
    new KafkaDashboard(this, 'Dashboard', { watch: [api, billing, replay] });
  }
}
