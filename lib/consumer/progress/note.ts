import type { LetterError } from '../../dead-letter/letter.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import type { Task } from '../task.ts';

/** What an unfinished batch leaves for its redelivery, in one partition. Stored as version 2. */
export interface Note {
  /** The batch's first and last offset. A batch that starts outside them is not its redelivery. */
  readonly from: number;
  readonly through: number;
  /** The fingerprints of the records that are settled. */
  readonly done: readonly string[];
  readonly savedAt: number;
  /** How many records a batch handler is given next, so that it does not time out on the same size again. */
  readonly batchSize?: number | undefined;
  /** The record that the partition waits at, unless only time stopped it. */
  readonly stop?: Stop | undefined;
  /** Written before these records start and removed after, so a delivery that finds it follows a crash. */
  readonly running?: Running | undefined;
  /** What a version 1 note knew: the first and last offset of each run of settled records. */
  readonly ranges?: { readonly settled: readonly [number, number][]; readonly newest: number } | undefined;
}

export interface Running {
  readonly from: number;
  readonly through: number;
  /** How many times in a row the one record has been started alone. */
  readonly alone: number;
}

export interface Stop {
  readonly offset: number;
  readonly eventId: string;
  readonly error: LetterError;
  readonly since: number;
  /** An operator has asked for the record to be given up as a letter. */
  readonly skip?: true | undefined;
}

/** Keeps one partition's note. The table, the bucket and memory each provide one. */
export interface Progress {
  /** As it was when the invocation began. */
  readonly note: Note | undefined;
  /** Replaces the note, or with undefined removes it. */
  save(note: Note | undefined, deadline: Deadline): Promise<void>;
}

/** How long a released key and an unfinished batch are remembered. */
export const memoryMs = 3_600_000;

export const noteVersion = 2;

/** Undefined for anything but a sound note of that version, since a misread one would pass over records. */
export function parseNote(json: unknown, version: unknown): Note | undefined {
  const { settled, newest, ...note } = (json ?? {}) as Note & NonNullable<Note['ranges']>;
  const { from, through, done, savedAt, batchSize } = note;
  if (![from, savedAt].every(Number.isFinite)) return undefined;
  if (batchSize !== undefined && !(Number.isInteger(batchSize) && batchSize > 0)) return undefined;
  if (version === noteVersion) return Number.isFinite(through) && Array.isArray(done) ? note : undefined;
  const isRange = (run: unknown) => Array.isArray(run) && run.length === 2 && run.every(Number.isInteger);
  if (version !== 1 || !Number.isFinite(newest) || !Array.isArray(settled) || !settled.every(isRange))
    return undefined;
  const ranges = { settled, newest };
  return { from, through: settled.at(-1)?.[1] ?? from, done: [], savedAt, batchSize, ranges };
}

/** Whether the note is about the batch that starts at `offset`, and not about an earlier one or one before a rewind. */
export function isAbout(note: Note | undefined, offset: number, now: number): note is Note {
  return (
    note !== undefined && offset >= note.from && offset <= note.through && now - note.savedAt <= memoryMs
  );
}

/** Gives the test of whether the note proves that a record is settled. */
export function settledBy({ done, ranges }: Pick<Note, 'done' | 'ranges'>): (task: Task) => boolean {
  const fingerprints = new Set(done);
  const inRanges = ({ offset, timestamp }: Task['wire']): boolean =>
    ranges !== undefined &&
    timestamp <= ranges.newest &&
    ranges.settled.some(([first, last]) => offset >= first && offset <= last);
  return (task) => (fingerprints.size > 0 && fingerprints.has(task.fingerprint)) || inRanges(task.wire);
}
