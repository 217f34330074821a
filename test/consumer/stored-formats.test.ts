import { readFileSync } from 'node:fs';
import { PutItemCommand } from '@aws-sdk/client-dynamodb';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { dedupeTableSchema, parkingTableSchema } from '../../lib/consumer/tables.ts';
import { createTable, useDynamoDb } from '../support/dynamodb.ts';
import { withId } from './dedupe-contract.ts';
import { consumerHarness, keyed, wire } from './harness.ts';

const fixture = (name: string) =>
  JSON.parse(readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8'));

// As DynamoDB holds them: key a is parked at offset 1 with 3 behind it, key b was released after offset 2,
// and an unfinished batch had settled offsets 0 to 4.
const items = fixture('parking-items-v1.json');

useDynamoDb();
beforeEach(() => void vi.spyOn(Date, 'now').mockReturnValue(1_700_000_100_000));
afterEach(() => void vi.restoreAllMocks());

async function tableWith(schema, stored) {
  const table = await createTable(schema);
  for (const Item of stored) await table.client.send(new PutItemCommand({ TableName: table.name, Item }));
  return table;
}

async function consumerOn(stored) {
  const table = await tableWith(parkingTableSchema, stored);
  return consumerHarness({ onFailure: 'park' }, { PARKING_TABLE: table.name }, { parkingTable: undefined });
}

it('goes on from version 1 items', async () => {
  const { deliver, command, parked, handled } = await consumerOn(items);
  await deliver(keyed('cabacca'));
  await deliver(keyed('b', 2));
  const [key] = await parked();
  expect(key).toMatchObject({
    key: 'YQ==',
    offset: 1,
    waiting: 2,
    error: { message: 'Down' },
    parkedAt: '2023-11-14T22:15:00.000Z',
  });
  await command('drain', { id: key.id });
  expect(handled).toEqual([5, 1, 3, 6]);
});

it('stops at an item of a later version', async () => {
  const { deliver, handled } = await consumerOn(items.map((item) => ({ ...item, version: { N: '2' } })));
  await expect(deliver(keyed('a', 9))).rejects.toThrow(/format version 2/);
  expect(handled).toEqual([]);
});

it.each([
  ['0001', 1],
  ['0003', 3],
])('does not drain past the missing record %s until it is released', async (offset, missing) => {
  const { command, parked, handled } = await consumerOn(
    items.filter(({ sk }) => !sk.S.includes(`${offset}#0001`)),
  );
  const reply = await command('drain', { id: (await parked())[0].id });
  expect(reply).toMatchObject({
    status: 'unfinished',
    error: { message: expect.stringContaining(`offset ${missing}`) },
  });
  expect(handled).not.toContain(3);
  expect(await command('release', { id: (await parked())[0].id })).toMatchObject({ status: 'released' });
  expect(handled).toEqual([1, 3].filter((each) => each !== missing));
});

it('answers version 1 commands', async () => {
  const { invoke } = await consumerOn(items);
  for (const { command, reply } of fixture('commands-v1.json')) expect(await invoke(command)).toEqual(reply);
});

it('drops the records that version 1 dedupe entries name, by id and by coordinates', async () => {
  const table = await tableWith(dedupeTableSchema, fixture('dedupe-entries-v1.json'));
  const { deliver, handled } = consumerHarness({}, { DEDUPE_TABLE: table.name });
  await deliver([wire(1, 'a'), wire(2, 'a'), withId(3, 'p'), withId(4, 'q')]);
  expect(handled).toEqual([2, 4]);
});
