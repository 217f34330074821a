import { randomUUID } from 'node:crypto';
import { KitError } from '../../errors.ts';
import { type Deadline, deadlineError, remainingMs } from '../../runtime/deadline.ts';
import { defineService } from '../../runtime/environment.ts';
import { warnOf } from '../errors.ts';

export interface ItemKey {
  readonly pk: string;
  readonly sk: string;
}

export interface Item extends ItemKey {
  /** The version of the body's format. */
  readonly version: number;
  /** JSON text, or a piece of it. */
  readonly body: string;
  /** New on each write of an item that is written conditionally. */
  readonly revision?: string | undefined;
  /** Epoch seconds, after which the table may delete the item. */
  readonly expiration?: number | undefined;
  /** A set that `mark` adds to, without a new revision. */
  readonly marks?: readonly string[] | undefined;
}

export interface ItemQuery {
  readonly pk: string;
  /** Sort keys from this one to `to`, both included. */
  readonly from: string;
  readonly to: string;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
}

/** The revision that the stored item must have. Null: it must have none. Undefined: no condition. */
export type Expected = string | null | undefined;

/** DynamoDB, one request a call. Reads are strongly consistent. A write gives false if its condition failed. */
export interface ParkingTable {
  get(key: ItemKey, deadline: Deadline): Promise<Item | undefined>;
  query(query: ItemQuery, deadline: Deadline): Promise<{ items: readonly Item[]; next?: string | undefined }>;
  put(item: Item, expected: Expected, deadline: Deadline): Promise<boolean>;
  /** Gives the item as it was. One that did not exist gets marks and nothing else. */
  mark(key: ItemKey, marks: readonly string[], deadline: Deadline): Promise<Item | undefined>;
  delete(key: ItemKey, expected: Expected, deadline: Deadline): Promise<boolean>;
  /** Deletes up to 25 items, and gives the keys of those that it did not get to. */
  deleteMany(keys: readonly ItemKey[], deadline: Deadline): Promise<readonly ItemKey[]>;
}

export const parkingTableService = defineService<ParkingTable>('parkingTable');

/** One consumer group's share of a parking table, for as long as an invocation may use it. */
export interface Parking {
  readonly table: ParkingTable;
  readonly tableName: string;
  readonly group: string;
  readonly deadline: Deadline;
}

export async function* queryAll({ table, deadline }: Parking, query: ItemQuery): AsyncGenerator<Item> {
  let after: string | undefined;
  do {
    const page = await table.query({ ...query, after }, deadline);
    yield* page.items;
    after = page.next;
  } while (after !== undefined);
}

/**
 * Writes `item` with a new revision, if the stored one still has the revision that `item` names, or with none named
 * if there is no such item. Either way it gives what is stored now.
 */
export async function replaceItem(
  { table, deadline }: Parking,
  item: Item,
): Promise<{ readonly replaced: boolean; readonly stored: Item | undefined }> {
  if (remainingMs(deadline) === 0) throw deadlineError(deadline, 'updating the parking table');
  const next = { ...item, revision: randomUUID() };
  if (await table.put(next, item.revision ?? null, deadline)) return { replaced: true, stored: next };
  // A request that was sent twice fails its own condition.
  const stored = await table.get(item, deadline);
  return { replaced: stored?.revision === next.revision, stored };
}

/** Parses a body. An item that is not understood stops the consumer, since ignoring it would break a key's order. */
export function readBody<T>(item: Item, version: number): T {
  const unreadable = (reason: string): KitError =>
    new KitError('STORE_FAILED', `The parking table's item ${item.pk} / ${item.sk} ${reason}.`);
  if (item.version !== version)
    throw unreadable(
      `has format version ${item.version}. Deploy the version of msk-lambda-kit that wrote it`,
    );
  try {
    return JSON.parse(item.body);
  } catch {
    throw unreadable('is damaged. Restore it from a backup');
  }
}

/** Tidying decides nothing, so its failure is only logged. */
export const untidy = warnOf('Could not delete items that the parking table no longer needs');
