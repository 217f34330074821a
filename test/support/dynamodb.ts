import { randomUUID } from 'node:crypto';
import { CreateTableCommand, DynamoDBClient, paginateScan } from '@aws-sdk/client-dynamodb';
import { afterAll, beforeAll } from 'vitest';
import { startDynamoDb } from '../../lib/local/aws/stores.ts';

/** Runs DynamoDB on loopback for the tests of a file, and points the AWS SDK at it. */
export function useDynamoDb() {
  let server;
  beforeAll(async () => {
    server = await startDynamoDb();
    process.env.AWS_ENDPOINT_URL_DYNAMODB = server.endpoint;
  });
  afterAll(() => server.stop());
}

/** A new table from one of the schemas in lib/consumer/tables.ts. */
export async function createTable(schema: { partitionKey: string; sortKey?: string }) {
  const TableName = `table-${randomUUID()}`;
  const client = new DynamoDBClient({});
  const keys = [schema.partitionKey, schema.sortKey].filter(Boolean);
  await client.send(
    new CreateTableCommand({
      TableName,
      BillingMode: 'PAY_PER_REQUEST',
      AttributeDefinitions: keys.map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
      KeySchema: keys.map((AttributeName, index) => ({ AttributeName, KeyType: index ? 'RANGE' : 'HASH' })),
    }),
  );
  return {
    name: TableName,
    client,
    async items() {
      const items: any[] = [];
      for await (const page of paginateScan({ client }, { TableName })) items.push(...page.Items!);
      return items;
    },
  };
}
