import { inParallel } from '../../dead-letter/batches.ts';
import { recordFromJson, recordToJson } from '../../dead-letter/envelope.ts';
import { letterError } from '../../dead-letter/letter.ts';
import { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import { kitLogger } from '../../runtime/telemetry.ts';
import type { StoredRecord } from '../../topic/record.ts';
import { type Item, type ItemKey, itemVersion, type ParkingTable, queryAll, readBody } from './table.ts';

/** A record's JSON is ASCII, and is cut into pieces that fit DynamoDB's 400 KB. */
const pieceLength = 380_000;

const writeWidth = 8;

const queueKey = (queue: string): string => `queue#${queue}`;
const offsetKey = (offset: number): string => String(offset).padStart(16, '0');

export interface QueuedRecord {
  readonly record: StoredRecord;
  /** The offset of the record before it in the queue, or -1. It shows if one has gone missing. */
  readonly previous: number;
  readonly keys: readonly ItemKey[];
}

/** Items are named by offset, so writing a record twice stores it once. They count only once the key's state says so. */
export function writeRecords(
  table: ParkingTable,
  queue: string,
  previous: number,
  records: readonly StoredRecord[],
  deadline: Deadline,
): Promise<void> {
  return inParallel(
    itemsOf(queue, previous, records),
    writeWidth,
    async (item) => void (await table.put(item, undefined, deadline)),
  );
}

function* itemsOf(queue: string, before: number, records: readonly StoredRecord[]): Generator<Item> {
  for (const [index, record] of records.entries()) {
    const previous = records[index - 1]?.offset ?? before;
    const text = JSON.stringify({ previous, record: recordToJson(record) }).replace(
      /[\u0080-\uffff]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    const pieces = Math.ceil(text.length / pieceLength);
    for (let piece = 0; piece < pieces; piece++) {
      yield {
        pk: queueKey(queue),
        sk: `${offsetKey(record.offset)}#${String(piece + 1).padStart(4, '0')}#${pieces}`,
        version: itemVersion,
        body: text.slice(piece * pieceLength, (piece + 1) * pieceLength),
      };
    }
  }
}

/** The whole records from offset `from` to `through`, in order, a page at a time. */
export async function* readRecords(
  table: ParkingTable,
  queue: string,
  from: number,
  through: number,
  deadline: Deadline,
): AsyncGenerator<QueuedRecord> {
  const range = { pk: queueKey(queue), from: offsetKey(from), to: `${offsetKey(through)}~` };
  let pieces: Item[] = [];
  for await (const item of queryAll(table, range, deadline)) {
    const [, piece, total] = item.sk.split('#').map(Number);
    if (piece === 1) pieces = [];
    if (pieces.push(item) !== total || piece !== total) continue;
    const { previous, record } = readBody<{ previous: number; record: unknown }>(
      item,
      pieces.map(({ body }) => body).join(''),
    );
    yield { record: recordFromJson(record), previous, keys: pieces.map(({ pk, sk }) => ({ pk, sk })) };
    pieces = [];
  }
}

export async function readRecord(
  table: ParkingTable,
  queue: string,
  offset: number,
  deadline: Deadline,
): Promise<StoredRecord | undefined> {
  for await (const { record } of readRecords(table, queue, offset, offset, deadline)) return record;
  return undefined;
}

export function missingRecord(offset: number): KitError {
  return new KitError(
    'STORE_FAILED',
    `The parking table lacks all or part of the record at offset ${offset}. Restore its items from a backup, or release the key to go on without it.`,
  );
}

/** Tidying decides nothing, so its failure is only logged. */
export async function tidy(work: () => Promise<unknown>): Promise<void> {
  try {
    await work();
  } catch (error) {
    kitLogger().warn('Could not delete items that the parking table no longer needs', {
      error: letterError(error),
    });
  }
}

export function deleteItems(
  table: ParkingTable,
  keys: readonly ItemKey[],
  deadline: Deadline,
): Promise<void> {
  return tidy(() =>
    inParallel(keys, writeWidth, async (key) => void (await table.delete(key, undefined, deadline))),
  );
}

/** Deletes whatever is left of a queue that no key's state names any more. */
export function deleteQueue(table: ParkingTable, queue: string, deadline: Deadline): Promise<void> {
  return tidy(async () => {
    const keys: ItemKey[] = [];
    for await (const { pk, sk } of queryAll(table, { pk: queueKey(queue), from: '0', to: '~' }, deadline))
      keys.push({ pk, sk });
    await deleteItems(table, keys, deadline);
  });
}
