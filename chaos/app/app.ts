import { join } from 'node:path';
import { App, Duration, Stack } from 'aws-cdk-lib';
import { DeadLetterReplay, HttpProducer, KafkaCluster, TopicConsumer } from 'msk-lambda-kit/cdk';
import { payments } from './topics.ts';

const stack = new Stack(new App(), 'Chaos');
const cluster = KafkaCluster.provisioned(stack, 'Cluster');

// Short timeouts, so that a fault of a few seconds outlasts them.
const producer = (id: string, file: string) =>
  new HttpProducer(stack, id, {
    cluster,
    topics: [payments],
    entry: `chaos/app/${file}`,
    timeout: Duration.seconds(6),
  });

const consumer = (id: string, onFailure: 'park' | 'dead-letter') =>
  new TopicConsumer(stack, id, {
    cluster,
    onFailure,
    topic: payments,
    groupId: id,
    entry: 'chaos/app/consumer.ts',
    batchSize: 500,
    timeout: Duration.seconds(15),
    environment: { HANDLED_FILE: join(stack.node.getContext('ledgerDir'), id) },
  });

new DeadLetterReplay(stack, 'replay', {
  timeout: Duration.seconds(20),
  sources: [
    producer('api', 'producer.ts'),
    producer('lossy', 'lossy-producer.ts'),
    consumer('parking', 'park'),
    consumer('lettering', 'dead-letter'),
  ],
});
