import type { PartitionRef } from '../event/wire.ts';
import { itemKey, versionAt } from '../parking/layout.ts';
import { type Item, type Parking, readBody } from '../parking/table.ts';
import { memoryMs, noteVersion, type Progress, parseNote } from './note.ts';

/** `items` include the partition's, which every batch reads anyway. */
export function progressInTable(parking: Parking, ref: PartitionRef, items: readonly Item[]): Progress {
  const key = itemKey(parking, ref, 'progress');
  let stored = items.filter(({ sk }) => sk === key.sk);
  const notes = stored.flatMap((item) => parseNote(readBody(item, versionAt(item)), item.version) ?? []);
  return {
    note: notes.sort((a, b) => a.savedAt - b.savedAt).at(-1),
    async save(note, deadline) {
      const expiration = note && Math.ceil((note.savedAt + memoryMs) / 1000);
      const item = note && { ...key, version: noteVersion, body: JSON.stringify(note), expiration };
      if (item) await parking.table.put(item, undefined, deadline);
      for (const old of stored) if (old.pk !== item?.pk) await parking.table.delete(old, undefined, deadline);
      stored = item ? [item] : [];
    },
  };
}
