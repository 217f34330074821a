import { chunks, inParallel } from '../../dead-letter/batches.ts';
import { recordFromJson, recordToJson } from '../../dead-letter/envelope.ts';
import { remainingMs } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { toStored, toWire, type WireRecord } from '../event/wire.ts';
import type { KeyState } from './key-state.ts';
import { itemKey } from './layout.ts';
import { type Item, type ItemKey, type Parking, queryAll, readBody, untidy } from './table.ts';

export const queueVersion = 1;

/** A record's JSON is ASCII, and is cut into pieces that fit DynamoDB's 400 KB. */
const pieceLength = 380_000;

const writeWidth = 8;

const queueKey = (queue: string): string => `queue#${queue}`;
const positionKey = (position: number): string => String(position).padStart(16, '0');

/** It is written before a queue's first record and deleted after its last, so every queue can be found without a scan. */
export interface QueueMarker {
  /** The deadline of the one write that may first name the queue in a key's state. */
  readonly namedBy: number;
}

/** Listed with the group's items, and under no topic, so that a batch does not read it. */
const markerKey = (parking: Parking, queue: string): ItemKey =>
  itemKey(parking, { topic: '', partition: Number.parseInt(queue.charAt(0), 16) || 0 }, `queue#${queue}`);

export interface QueuedRecord {
  readonly wire: WireRecord;
  readonly position: number;
  /** The position of the record before it in the queue, or -1. It shows if one has gone missing. */
  readonly previous: number;
  readonly keys: readonly ItemKey[];
}

/** Items are named by position, so writing a record twice stores it once. They count only once the key's state says so. */
export async function writeRecords(parking: Parking, end: KeyState, records: WireRecord[]): Promise<void> {
  const put = (item: Item) => parking.table.put(item, undefined, parking.deadline);
  const marker: QueueMarker = { namedBy: Math.ceil(clockNow() + remainingMs(parking.deadline)) };
  if (end.count === 0)
    await put({ ...markerKey(parking, end.queue), version: queueVersion, body: JSON.stringify(marker) });
  await inParallel(itemsOf(end, records), writeWidth, put);
}

function* itemsOf({ queue, through, shift = 0 }: KeyState, records: WireRecord[]): Generator<Item> {
  let previous = through;
  for (const record of records) {
    const text = JSON.stringify({ previous, record: recordToJson(toStored(record)) }).replace(
      /[\u0080-\uffff]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    const position = record.offset + shift;
    previous = position;
    const pieces = Math.ceil(text.length / pieceLength);
    for (let piece = 0; piece < pieces; piece++) {
      const sk = `${positionKey(position)}#${String(piece + 1).padStart(4, '0')}#${pieces}`;
      yield {
        pk: queueKey(queue),
        sk,
        version: queueVersion,
        body: text.slice(piece * pieceLength, (piece + 1) * pieceLength),
      };
    }
  }
}

/** The whole records from position `next` to `through`, in order, a page at a time. */
export async function* readRecords(
  parking: Parking,
  { queue, next, through }: Pick<KeyState, 'queue' | 'next' | 'through'>,
): AsyncGenerator<QueuedRecord> {
  const range = { pk: queueKey(queue), from: positionKey(next), to: `${positionKey(through)}~` };
  let pieces: Item[] = [];
  for await (const item of queryAll(parking, range)) {
    const [position = 0, piece, total] = item.sk.split('#').map(Number);
    if (piece === 1) pieces = [];
    if (pieces.push(item) !== total || piece !== total) continue;
    const body = pieces.map(({ body }) => body).join('');
    const { previous, record } = readBody<{ previous: number; record: unknown }>(
      { ...item, body },
      queueVersion,
    );
    const keys = pieces.splice(0).map(({ pk, sk }) => ({ pk, sk }));
    yield { wire: toWire(recordFromJson(record)), position, previous, keys };
  }
}

export async function readRecord(
  parking: Parking,
  queue: string,
  at: number,
): Promise<WireRecord | undefined> {
  return (await readRecords(parking, { queue, next: at, through: at }).next()).value?.wire;
}

export function deleteItems({ table, deadline }: Parking, keys: readonly ItemKey[]): Promise<void> {
  return inParallel(chunks(keys, 25), writeWidth, async (some) => {
    // A role that was written by hand may allow only single deletes.
    const left = some.length > 1 ? await table.deleteMany(some, deadline).catch(() => some) : some;
    for (const key of left) await table.delete(key, undefined, deadline);
  });
}

/** Deletes whatever is left of a queue that no key's state names any more. Never rejects. */
export async function deleteQueue(parking: Parking, queue: string): Promise<void> {
  const keys: ItemKey[] = [];
  try {
    for await (const { pk, sk } of queryAll(parking, { pk: queueKey(queue), from: '0', to: '~' }))
      keys.push({ pk, sk });
    await deleteItems(parking, keys);
    await deleteItems(parking, [markerKey(parking, queue)]);
  } catch (error) {
    untidy(error);
  }
}
