import { progressPrefix } from '../dead-letter/envelope.ts';
import { deleteObject, getObject, putObject } from '../dead-letter/objects.ts';
import { KitError } from '../errors.ts';
import { atMost } from '../runtime/deadline.ts';
import { kitLogger } from '../runtime/telemetry.ts';
import type { PartitionRecords } from './event.ts';
import { loggable } from './letters.ts';
import { type Progress, type ProgressStore, placeOf, progressInMemory } from './progress.ts';
import type { Run } from './run.ts';

const mark = { format: 'msk-lambda-kit/batch-progress', version: 1 } as const;

const longestLookUpMs = 3000;

/**
 * Keeps a slow batch's progress where every execution environment finds it. A note takes `slowMs` to come
 * about, so there is none to look for if the records are younger than that, or if this environment ended a
 * batch of the partition without one more recently. A copy in memory stands in while the bucket fails.
 */
export async function progressInBucket(
  { consumer, timing }: Run,
  bucket: string,
  batch: PartitionRecords,
): Promise<ProgressStore> {
  const place = placeOf(batch);
  const key = `${progressPrefix}${encodeURIComponent(consumer.group)}/${batch.topic}/${batch.partition}.json`;
  const memory = progressInMemory(consumer.progress, place);
  const now = Date.now();
  // A timestamp in the future says nothing of the record's age.
  const young = Math.abs(now - (batch.records[0]?.timestamp ?? 0)) < timing.slowMs;
  const quiet = now < (consumer.noNoteUntil.get(place) ?? 0);
  let saved = memory.saved;

  if (saved || !(young || quiet)) {
    try {
      const deadline = atMost(timing.handlers, Math.min(longestLookUpMs, timing.slowMs));
      const body = await getObject(bucket, key, deadline);
      const note = body === undefined ? undefined : readNote(body, key);
      if (note && note.savedAt >= (saved?.savedAt ?? 0)) saved = note;
    } catch (error) {
      kitLogger().warn('Could not look up how far an earlier delivery got', { error: loggable(error) });
    }
  }

  let noted = saved !== undefined;
  return {
    everyBatch: false,
    saved,
    async save(progress, deadline) {
      noted = true;
      await memory.save(progress, deadline);
      await putObject(bucket, key, JSON.stringify({ ...mark, ...progress }), deadline);
    },
    async clear(deadline) {
      noted = false;
      await memory.clear(deadline);
      await deleteObject(bucket, key, atMost(deadline, Math.min(longestLookUpMs, timing.slowMs)));
    },
    close: () => void consumer.noNoteUntil.set(place, noted ? 0 : Date.now() + timing.slowMs),
  };
}

/** Strict, since a misread note would pass over records. */
function readNote(body: string, key: string): Progress {
  const { format, version, from, settled, newest, savedAt, batchSize } = JSON.parse(body) ?? {};
  const sound =
    format === mark.format &&
    version === mark.version &&
    [from, newest, savedAt].every(Number.isFinite) &&
    (batchSize === undefined || (Number.isInteger(batchSize) && batchSize > 0)) &&
    Array.isArray(settled) &&
    settled.every((run) => Array.isArray(run) && run.length === 2 && run.every(Number.isInteger));
  if (sound) return { from, settled, newest, savedAt, batchSize };
  throw new KitError('STORE_FAILED', `The object ${key} is not a version 1 progress note, so it is ignored.`);
}
