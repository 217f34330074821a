import { clockNow } from '../../runtime/environment.ts';
import type { ConsumerStatus, LocateCommand, RecordPlace, SkipCommand } from '../commands.ts';
import type { PartitionRef } from '../event/wire.ts';
import type { Invocation } from '../invocation.ts';
import { failedPosition, keyHash } from '../parking/key-state.ts';
import { groupItems, parseSortKey } from '../parking/layout.ts';
import { readRecord } from '../parking/queue.ts';
import type { Item } from '../parking/table.ts';
import { memoryMs, type Progress } from '../progress/note.ts';
import { progressInTable } from '../progress/table.ts';
import { describeKey, storedKeys } from './parked-keys.ts';

const iso = (time: number): string => new Date(time).toISOString();

/** The progress of each partition that has a current note. */
async function notedPartitions({ consumer, timing, parking }: Invocation, items: readonly Item[]) {
  let all: (readonly [PartitionRef, Progress])[] = [];
  if (consumer.policy === 'park' && parking) {
    const notes = items.filter((item) => parseSortKey(item).kind === 'progress');
    all = notes.map(parseSortKey).map((ref) => [ref, progressInTable(parking, ref, notes)]);
  } else if (consumer.progressBucket) all = await consumer.progressBucket.list(timing.writes);
  return all.filter(([, { note }]) => note && clockNow() - note.savedAt <= memoryMs);
}

export async function consumerStatus(invocation: Invocation): Promise<ConsumerStatus> {
  const { consumer, breaker } = invocation;
  await breaker?.read();
  const items = await groupItems(invocation.parking);
  const keys = storedKeys(items).map((key) => describeKey(consumer, key));
  const retries = keys.flatMap(({ nextRetryAt }) => nextRetryAt ?? []).sort();
  const outage = breaker?.state.outage;
  const blocked = (await notedPartitions(invocation, items)).flatMap(([{ topic, partition }, { note }]) => {
    if (!note?.stop) return [];
    const { skip, since, ...stop } = note.stop;
    return { topic, partition, ...stop, since: iso(since), skipping: skip === true };
  });
  return {
    policy: consumer.policy,
    recovery: breaker !== undefined,
    outage: outage && { since: iso(outage.since), error: outage.error, nextProbeAt: iso(outage.probeAt) },
    retrying: retries.length,
    parked: keys.length - retries.length,
    waiting: keys.reduce((sum, { waiting }) => sum + waiting, 0),
    nextRetryAt: retries[0],
    blocked,
  };
}

/** Asks the next delivery to make a letter of the record that a partition waits at. False if it waits at no such record. */
export async function askToSkip(
  invocation: Invocation,
  { partition, offset }: SkipCommand,
): Promise<boolean> {
  const noted = await notedPartitions(invocation, await groupItems(invocation.parking));
  const [, progress] =
    noted.find(([ref, { note }]) => ref.partition === partition && note?.stop?.offset === offset) ?? [];
  const note = progress?.note;
  if (!note?.stop) return false;
  // Refuses now if the letter would have nowhere to go.
  invocation.consumer.sink();
  await progress?.save(
    { ...note, stop: { ...note.stop, skip: true }, savedAt: Math.max(clockNow(), note.savedAt + 1) },
    invocation.timing.writes,
  );
  return true;
}

export async function locateRecord(invocation: Invocation, wanted: LocateCommand): Promise<RecordPlace> {
  const { consumer, parking } = invocation;
  const hash = keyHash(wanted.key);
  for (const key of storedKeys(await groupItems(invocation.parking))) {
    const { ref, state } = key;
    if (ref.partition !== wanted.partition || !(ref.alone || ref.hash === hash)) continue;
    const { nextRetryAt, error } = describeKey(consumer, key);
    if (state.failure.offset === wanted.offset && failedPosition(state) >= state.next)
      return { place: nextRetryAt ? 'retrying' : 'parked', nextRetryAt, error };
    const position = wanted.offset + (state.shift ?? 0);
    if (!parking || position < state.next || position > state.through) continue;
    if (await readRecord(parking, state.queue, position)) return { place: 'waiting', nextRetryAt, error };
  }
  return { place: 'absent' };
}
