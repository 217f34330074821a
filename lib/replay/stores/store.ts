import type { KitError } from '../../errors.ts';
import type { Deadline } from '../../runtime/deadline.ts';

/** Under this prefix of a source's bucket, replay keeps its own progress. */
export const statePrefix = 'replay/';

/** A queue message, a bucket object or a topic record. */
export interface Stored {
  readonly id: string;
  readonly body: string;
  /** Epoch milliseconds, or 0 if the store does not say. */
  readonly storedAt: number;
}

/** How far a paginated run has come in one source. */
export interface Position {
  /** Bucket: every key up to this one is dealt with. */
  readonly after?: string;
  /** Topic: each partition's next offset. */
  readonly offsets?: Readonly<Record<string, number>>;
  /** Queue: how many lists of hidden messages are in the bucket, and how many messages they name. */
  readonly pages?: number;
  readonly held?: number;
}

export interface StoreContext {
  readonly run: string;
  readonly position: Position;
  /** For every request, the last cleaning up included. */
  readonly deadline: Deadline;
}

/** One run's pass over one place where a source's letters are. Each message is given out once. */
export interface Store {
  /** Empty at the end. */
  next(): Promise<Stored[]>;
  /** The message is dealt with and stays. One neither kept nor removed comes again on the next page. */
  keep(id: string): void;
  /** Gives each message's error, if any. Never rejects. */
  remove(ids: readonly string[]): Promise<(KitError | undefined)[]>;
  /** Whether anything was kept or removed. */
  advanced(): boolean;
  /** Whether some messages must be dealt with before more are asked for. */
  crowded(): boolean;
  /** Whether the run can go no further in this store. */
  full(): boolean;
  /** How long `next` is likely to wait, only to find nothing. */
  waitingMs?(): number;
  /** About how long `close` will take. */
  closingMs(): number;
  /** Ends the pass. With `continuing`, gives the position for the next page, if there can be one. */
  close(continuing: boolean): Promise<Position | undefined>;
  /** Messages still stored, and those of them that another run hides. Call it last, with the number of letters written meanwhile. */
  count(written: number): Promise<{ remaining: number; hidden: number }>;
}
