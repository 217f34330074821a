import type { CommandLetter } from '../commands.ts';
import { fingerprintOf } from '../event/identity.ts';
import type { Invocation } from '../invocation.ts';
import { failedPosition, getKey, isParked, keyRefOf, type StoredKey } from '../parking/key-state.ts';
import { versionAt } from '../parking/layout.ts';
import { readRecord } from '../parking/queue.ts';
import { readReceipt } from '../parking/receipt.ts';
import type { Parking } from '../parking/table.ts';
import type { Task } from '../task.ts';

export interface HeldLetter extends Omit<CommandLetter, 'record'> {
  readonly task: Task;
  readonly discard: boolean;
}

export type LetterPlace =
  /** The table has nothing to do with it, so its own record runs. */
  | 'free'
  /** Its key is parked at an earlier record. */
  | 'behind'
  /** The table proves that its record was handled or given up. */
  | 'done'
  /** Its record is, or was, at this position in a key's queue, and the key must be drained. */
  | { readonly parking: Parking; readonly key: StoredKey; readonly position: number };

/** Finds what the parking table knows of a letter's record. The lack of an item proves nothing, so such a letter is free. */
export async function locateLetter(
  { consumer, parking: own }: Invocation,
  letter: HeldLetter,
): Promise<LetterPlace> {
  if (!own || (consumer.policy !== 'park' && !letter.parkedIn)) return 'free';
  const { wire } = letter.task;
  const parkedHere = letter.parkedIn === own.tableName;
  const group = (parkedHere && consumer.groupIsImplied && letter.group) || consumer.group;
  const parking = { ...own, group };
  // A letter to discard comes without its value, and an edited one with another.
  const isIts = (fingerprint: string): boolean =>
    letter.discard || letter.edited === true || fingerprint === letter.task.fingerprint;

  const key = await getKey(parking, keyRefOf(wire));
  const parked = key && isParked(key.state) ? key.state : undefined;
  const atFailure = parked?.failure.offset === wire.offset;
  const position = parked && atFailure ? failedPosition(parked) : wire.offset + (parked?.shift ?? 0);
  if (key && parked && position >= parked.next && position <= parked.through) {
    const stored = await readRecord(parking, parked.queue, position);
    const isStored = stored && stored.timestamp === wire.timestamp && isIts(fingerprintOf(stored));
    // The drain reports a record that is missing from the table.
    if (isStored || (!stored && parkedHere && atFailure)) return { parking, key, position };
  }

  const receipt = await readReceipt(parking, wire);
  if (receipt && isIts(receipt.fingerprint)) {
    // Until a later record has a letter, this one is what brings replay back to the key.
    const leads = receipt.queue === parked?.queue && receipt.position >= (parked.letter ?? 0);
    return key && leads ? { parking, key, position: receipt.position } : 'done';
  }
  if (!key) return 'free';

  // Version 1 wrote no receipts, and wrote such a letter only once its key was parked.
  const { state } = key;
  const drainedByVersion1 = parkedHere && versionAt(key.item) === 1 && wire.offset < state.next;
  if (drainedByVersion1 && wire.timestamp <= (state.newest ?? 0))
    return parked && wire.offset >= (state.letter ?? 0) ? { parking, key, position } : 'done';
  if (!parked) return !letter.edited && state.recent?.includes(letter.task.fingerprint) ? 'done' : 'free';
  return position > parked.next ? 'behind' : 'free';
}
