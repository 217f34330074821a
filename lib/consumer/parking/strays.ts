import { inParallel } from '../../dead-letter/batches.ts';
import { clockNow } from '../../runtime/environment.ts';
import { isParked, keysIn } from './key-state.ts';
import { groupItems, parseSortKey } from './layout.ts';
import { deleteQueue, type QueueMarker, queueVersion } from './queue.ts';
import { type Item, type Parking, readBody } from './table.ts';

/** A write that its invocation gave up on has landed by then, or never will. */
const lateWriteMs = 300_000;

const mostStrays = 100;

/**
 * Gives a group's items, and deletes the queues that no parked key names or ever will. An outage or a crash leaves
 * one, between its records and its key's state, or between a release and the deletes that follow.
 */
export async function sweptItems(parking: Parking | undefined): Promise<Item[]> {
  // Taken first, since a state that is written during the listing may be missing from it.
  const settledBefore = clockNow() - lateWriteMs;
  const items = await groupItems(parking);
  const named = new Set(keysIn(items).flatMap(({ state }) => (isParked(state) ? state.queue : [])));
  const strays = items.flatMap((item) => {
    const { kind, hash: queue } = parseSortKey(item);
    if (kind !== 'queue' || named.has(queue)) return [];
    return readBody<QueueMarker>(item, queueVersion).namedBy < settledBefore ? queue : [];
  });
  if (parking) await inParallel(strays.slice(0, mostStrays), 8, (queue) => deleteQueue(parking, queue));
  return items;
}
