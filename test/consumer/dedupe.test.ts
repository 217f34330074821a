import { beforeAll, describe, expect, it, vi } from 'vitest';
import { dedupeTableSchema } from '../../lib/consumer/tables.ts';
import { memoryDedupeStore } from '../../lib/testing/memory-dedupe.ts';
import { createTable, useDynamoDb } from '../support/dynamodb.ts';
import { dedupeContract, withId } from './dedupe-contract.ts';
import { consumerHarness, fail } from './harness.ts';

useDynamoDb();

describe('on DynamoDB', () => {
  let shared;
  beforeAll(async () => {
    shared = await createTable(dedupeTableSchema);
  });
  dedupeContract(() => ({ variables: { DEDUPE_TABLE: shared.name } }));

  it('remembers an id for a day, under a key that never changes', async () => {
    const table = await createTable(dedupeTableSchema);
    const { deliver, handled } = consumerHarness({}, { DEDUPE_TABLE: table.name });
    await deliver([withId(0, 'p')]);
    const [item] = await table.items();
    expect(item.id.S).toMatchInlineSnapshot(
      `"msk-lambda-kit.v1#xoB/ChrZsA70D7DmosIfH9osb9jodoAFy/Kl8h1f2XU="`,
    );
    expect((item.expiration.N - Date.now() / 1000) / 3600).toBeCloseTo(24, 1);

    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3_600_000);
    await deliver([withId(1, 'p')]).finally(() => now.mockRestore());
    expect(handled).toEqual([0, 1]);
  });

  it('fails the invocation, and blames no record, if the store cannot be reached', async () => {
    const { deliver, handled, letters } = consumerHarness({}, { DEDUPE_TABLE: 'missing' });
    await expect(deliver([withId(0, 'p')])).rejects.toMatchObject({ code: 'STORE_FAILED' });
    expect([handled, letters()]).toEqual([[], []]);
  });
});

it('holds a key back if its handled record cannot be marked, so that no repeat comes late', async () => {
  const dedupeStore = { ...memoryDedupeStore(), complete: async () => fail() };
  const { deliver, handled, letters } = consumerHarness({ dedupe: true }, {}, { dedupeStore });
  await expect(deliver([withId(0, 'p'), withId(1, 'q')])).rejects.toMatchObject({ code: 'STORE_FAILED' });
  expect([handled, letters()]).toEqual([[0], []]);
});
