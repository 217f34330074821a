import type { AttributeValue, DynamoDB } from '@aws-sdk/client-dynamodb';
import { lazySdk } from '../../dead-letter/aws-storage.ts';
import { atMost, type Deadline, remainingMs } from '../../runtime/deadline.ts';
import { namedExports } from '../../runtime/named-exports.ts';
import { hasCode, storeError } from '../errors.ts';
import type { Expected, Item, ItemKey, ParkingTable } from './table.ts';

type Attributes = Record<string, AttributeValue>;

type Send<T> = (client: DynamoDB, options: { abortSignal: AbortSignal }) => Promise<T>;

/** A request that hangs, as on a socket that died during a freeze, is abandoned and sent again. */
const requestTimeoutMs = 5000;

export function dynamoDbTable(TableName: string): ParkingTable {
  const call = lazySdk(async () => {
    const { DynamoDB } = namedExports(await import('@aws-sdk/client-dynamodb'));
    return new DynamoDB({ cacheMiddleware: true });
  });

  async function request<T>(action: string, deadline: Deadline, send: Send<T>): Promise<T> {
    try {
      return await call('waiting for DynamoDB', atMost(deadline, requestTimeoutMs), send);
    } catch (error) {
      if (hasCode(error, 'DEADLINE_EXCEEDED') && remainingMs(deadline) > 0)
        return request(action, deadline, send);
      throw storeError(
        `dynamodb:${action} on the parking table ${TableName}`,
        error,
        "Check that it exists, that the function's role is allowed that action, and that it has a route to DynamoDB.",
      );
    }
  }

  return {
    get: (key, deadline) =>
      request('GetItem', deadline, async (client, options) => {
        const { Item } = await client.getItem({ TableName, Key: toKey(key), ConsistentRead: true }, options);
        return Item && toItem(Item);
      }),
    query: ({ pk, from, to, after }, deadline) =>
      request('Query', deadline, async (client, options) => {
        const input = {
          TableName,
          ConsistentRead: true,
          KeyConditionExpression: 'pk = :pk AND sk BETWEEN :from AND :to',
          ExpressionAttributeValues: { ':pk': { S: pk }, ':from': { S: from }, ':to': { S: to } },
          ExclusiveStartKey: after === undefined ? undefined : toKey({ pk, sk: after }),
        };
        const { Items = [], LastEvaluatedKey } = await client.query(input, options);
        return { items: Items.map(toItem), next: LastEvaluatedKey?.sk?.S };
      }),
    put: (item, expected, deadline) =>
      request('PutItem', deadline, (client, options) =>
        held(client.putItem({ TableName, Item: toAttributes(item), ...condition(expected) }, options)),
      ),
    mark: (key, marks, deadline) =>
      request('UpdateItem', deadline, async (client, options) => {
        const change = {
          UpdateExpression: 'ADD marks :new',
          ExpressionAttributeValues: { ':new': toSet(marks) },
        };
        const input = { TableName, Key: toKey(key), ...change, ReturnValues: 'ALL_OLD' as const };
        const { Attributes } = await client.updateItem(input, options);
        return Attributes && toItem(Attributes);
      }),
    delete: (key, expected, deadline) =>
      request('DeleteItem', deadline, (client, options) =>
        held(client.deleteItem({ TableName, Key: toKey(key), ...condition(expected) }, options)),
      ),
    deleteMany: (keys, deadline) =>
      request('BatchWriteItem', deadline, async (client, options) => {
        const RequestItems = { [TableName]: keys.map((key) => ({ DeleteRequest: { Key: toKey(key) } })) };
        const { UnprocessedItems: left } = await client.batchWriteItem({ RequestItems }, options);
        return (left?.[TableName] ?? []).map(({ DeleteRequest }) => toItem(DeleteRequest?.Key ?? {}));
      }),
  };
}

const toKey = ({ pk, sk }: ItemKey): Attributes => ({ pk: { S: pk }, sk: { S: sk } });

const toSet = (members: readonly string[]): AttributeValue => ({ SS: [...new Set(members)] });

const toAttributes = (item: Item): Attributes => ({
  ...toKey(item),
  version: { N: String(item.version) },
  body: { S: item.body },
  ...(item.revision && { revision: { S: item.revision } }),
  ...(item.expiration && { expiration: { N: String(item.expiration) } }),
  ...(item.marks?.length && { marks: toSet(item.marks) }),
});

const toItem = ({ pk, sk, version, body, revision, marks }: Attributes): Item => ({
  pk: pk?.S ?? '',
  sk: sk?.S ?? '',
  version: Number(version?.N),
  body: body?.S ?? '',
  revision: revision?.S,
  marks: marks?.SS,
});

function condition(expected: Expected) {
  if (expected === undefined) return {};
  if (expected === null) return { ConditionExpression: 'attribute_not_exists(revision)' };
  return { ConditionExpression: 'revision = :was', ExpressionAttributeValues: { ':was': { S: expected } } };
}

/** Whether the write's condition held. */
const held = (write: Promise<unknown>): Promise<boolean> =>
  write.then(
    () => true,
    (error) => (error?.name === 'ConditionalCheckFailedException' ? false : Promise.reject(error)),
  );
