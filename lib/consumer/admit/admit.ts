import { atMost } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { byHash, dropForgotten, isParked, keyHash, keysIn } from '../parking/key-state.ts';
import { partitionItems, versionAt } from '../parking/layout.ts';
import type { Parking } from '../parking/table.ts';
import type { Partition } from '../partition.ts';
import { progressInMemory } from '../progress/memory.ts';
import { isAbout, type Progress, settledBy } from '../progress/note.ts';
import { progressInTable } from '../progress/table.ts';
import { saveNote } from '../reply/note-progress.ts';
import { parkTasks } from '../settle/park.ts';
import { deadLetter } from '../settle/settle.ts';
import type { Task } from '../task.ts';

const mostTidiedPerBatch = 16;

/** By then Lambda has retired every execution environment of the code that was deployed before. */
const upgradeMs = 900_000;

/** Reads what the stores know of a partition, and sets aside the records that an earlier delivery settled. Never rejects. */
export async function readPartition(partition: Partition): Promise<void> {
  const { consumer, timing } = partition.invocation;
  const first = partition.tasks[0] as Task;
  try {
    partition.progress = await (consumer.policy === 'park' ? readTable(partition) : readElsewhere(partition));
  } catch (error) {
    return partition.halt(first, error);
  }

  const { note } = partition.progress;
  if (!isAbout(note, first.wire.offset, clockNow())) {
    if (note) await saveNote(partition, undefined, atMost(timing.handlers, timing.slowMs));
    return;
  }
  partition.resumed = note;
  partition.noted = note;
  partition.running = note.running;
  partition.callSize = note.batchSize;
  // The record that stopped the partition goes first, or each redelivery would let a few more pass it.
  partition.pausedAfter = note.stop?.offset ?? Infinity;
  const isSettled = settledBy(note);
  for (const task of partition.tasks) {
    task.settled = isSettled(task);
    if (task.settled || !note.stop?.skip || note.stop.offset !== task.wire.offset) continue;
    task.finished = true;
    deadLetter(partition, task, note.stop.error);
  }
  await partition.written();
}

/** One query, which is all that a healthy batch costs. */
async function readTable(partition: Partition): Promise<Progress> {
  const { batch, invocation, used, visit } = partition;
  const parking = { ...(invocation.parking as Parking), deadline: invocation.timing.handlers };
  // Version 1 may have left items, or during an upgrade have had the partition since this environment last did.
  const mayHaveMoved =
    visit.next !== batch.records[0]?.offset && Date.now() - invocation.consumer.startedAt < upgradeMs;
  const items = await partitionItems(parking, batch, visit.hasVersion1 || mayHaveMoved);
  Object.assign(visit, {
    at: clockNow(),
    next: undefined,
    hasVersion1: items.some((item) => versionAt(item) === 1),
  });

  partition.keys = byHash(await dropForgotten(parking, keysIn(items), mostTidiedPerBatch));
  for (const { state } of partition.keys.values()) {
    used.keys += Number(isParked(state));
    used.records += state.count;
  }
  return progressInTable(parking, batch, items);
}

/**
 * A batch takes `slowMs` to run out of time. So the bucket has no such note if the records are younger than that, or
 * if this environment began a batch of the partition more recently. Under `block`, in an outage and in a crash, a batch can stop at once.
 */
function readElsewhere({ batch, invocation, watched, visit }: Partition): Progress | Promise<Progress> {
  const { consumer, timing, breaker } = invocation;
  const [now, lastAt, first] = [clockNow(), visit.at, batch.records[0]];
  visit.at = now;
  const memory = progressInMemory(visit);
  if (!consumer.progressBucket || !first) return memory;
  // A timestamp in the future says nothing of the record's age.
  const recent = Math.abs(now - first.timestamp) < timing.slowMs || now - lastAt < timing.slowMs;
  const looks = !recent || memory.note || consumer.policy === 'block' || breaker?.open || watched;
  return consumer.progressBucket.open(
    first,
    memory,
    looks ? atMost(timing.handlers, timing.slowMs) : undefined,
  );
}

/** Stores the records of parked keys behind them. Those of other keys are left to run. Never rejects. */
export function admitParkedKeys(partition: Partition): Promise<void> {
  if (partition.keys.size > 0) {
    for (const [first] of partition.byKey.values()) storeIfKnown(partition, first as Task);
  }
  return partition.written();
}

/** Starts storing a key's unsettled tasks `from` this one on, if the table knows the key. */
export function storeIfKnown(partition: Partition, from: Task): void {
  const open = partition.keys.has(keyHash(from.wire.key)) ? partition.restOfKey(from) : [];
  if (open.length > 0) partition.store(open, () => parkTasks(partition, open));
}
