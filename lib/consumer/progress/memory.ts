import type { Note, Progress } from './note.ts';

/** What an execution environment remembers of the last batch that it was given of a partition. */
export interface Visit {
  /** 0 until there has been one. */
  at: number;
  /** Whether version 1 had left anything in the table. */
  hasVersion1: boolean;
  /** The offset after that batch, once it is finished. */
  next?: number | undefined;
  note?: Note | undefined;
}

/** Serves only the execution environment that holds `visit`. */
export function progressInMemory(visit: Visit): Progress {
  return { note: visit.note, save: async (note) => void Object.assign(visit, { note }) };
}
