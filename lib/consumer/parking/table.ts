import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { defineService } from '../../runtime/environment.ts';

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
}

export interface ItemQuery {
  readonly pk: string;
  /** Sort keys from this one to `to`, both included. */
  readonly from: string;
  readonly to: string;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
}

export interface ItemPage {
  readonly items: readonly Item[];
  readonly next?: string | undefined;
}

/** The revision that the stored item must have. Null: there must be no item. Undefined: no condition. */
export type Expected = string | null | undefined;

/** DynamoDB, one request a call. Reads are strongly consistent. A write gives false if its condition failed. */
export interface ParkingTable {
  get(key: ItemKey, deadline: Deadline): Promise<Item | undefined>;
  query(query: ItemQuery, deadline: Deadline): Promise<ItemPage>;
  put(item: Item, expected: Expected, deadline: Deadline): Promise<boolean>;
  delete(key: ItemKey, expected: Expected, deadline: Deadline): Promise<boolean>;
}

export const parkingTableService = defineService<ParkingTable>('parkingTable');

export async function* queryAll(
  table: ParkingTable,
  query: ItemQuery,
  deadline: Deadline,
): AsyncGenerator<Item> {
  let after: string | undefined;
  do {
    const page = await table.query({ ...query, after }, deadline);
    yield* page.items;
    after = page.next;
  } while (after !== undefined);
}

/** The version of every item's format. */
export const itemVersion = 1;

/** Parses a body. An item that is not understood stops the consumer, since ignoring it would break a key's order. */
export function readBody<T>(item: Item, body = item.body): T {
  const unreadable = (reason: string): KitError =>
    new KitError('STORE_FAILED', `The parking table's item ${item.pk} / ${item.sk} ${reason}.`);
  if (item.version !== itemVersion) {
    throw unreadable(
      `has format version ${item.version}. Deploy the version of msk-lambda-kit that wrote it`,
    );
  }
  try {
    return JSON.parse(body);
  } catch {
    throw unreadable('is damaged. Restore it from a backup');
  }
}
