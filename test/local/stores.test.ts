import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startDynamoDb } from '../../lib/local/aws/stores.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function bytesInUse(): number {
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

it('lets go of an item that was replaced after a query or a scan had seen it', async () => {
  const { endpoint, stop } = await startDynamoDb();
  const client = new DynamoDB({ endpoint });
  onTestFinished(stop);
  onTestFinished(() => client.destroy());
  const TableName = 'items';
  await client.createTable({
    TableName,
    KeySchema: [{ AttributeName: 'pk', KeyType: 'HASH' }],
    AttributeDefinitions: [{ AttributeName: 'pk', AttributeType: 'S' }],
    BillingMode: 'PAY_PER_REQUEST',
  });
  await vi.waitFor(() => client.scan({ TableName }));
  const count = { TableName, Select: 'COUNT' } as const;
  const query = { KeyConditionExpression: 'pk = :pk', ExpressionAttributeValues: { ':pk': { S: 'a' } } };
  const before = bytesInUse();
  for (let round = 0; round < 100; round++) {
    await client.putItem({ TableName, Item: { pk: { S: 'a' }, body: { S: 'x'.repeat(400_000) } } });
    const { Count } = await (round % 2 ? client.scan(count) : client.query({ ...count, ...query }));
    expect(Count).toBe(1);
  }
  await vi.waitFor(() => expect(bytesInUse() - before).toBeLessThan(15_000_000), 5000);
});
