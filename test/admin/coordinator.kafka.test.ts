import { expect, it, onTestFinished } from 'vitest';
import { startLocalKafka } from '../../lib/local/kafka/index.ts';
import { openAdmin } from './support.ts';

it('gives up with the likely cause when the cluster cannot create its offsets topic', async () => {
  const kafka = await startLocalKafka({ listeners: [], settings: { 'offsets.topic.replication.factor': 3 } });
  onTestFinished(kafka.stop);
  const admin = openAdmin({ brokers: kafka.brokers });
  await admin.describeCluster();
  await expect(admin.lag('billing', { timeoutMs: 2500 })).rejects.toMatchObject({
    code: 'DEADLINE_EXCEEDED',
    message: expect.stringMatching(/"billing" has no coordinator.*offsets.topic.replication.factor/),
  });
});
