import type { KitError } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { defineService } from '../runtime/environment.ts';
import type { RawRecord } from '../topic/record.ts';
import type { ProducerOptions } from './options.ts';

/** A record ready for the log. The writer adds nothing to it, so any event id is already in `headers`. */
export interface OutgoingRecord extends RawRecord {
  /** The name on the cluster, prefix included. */
  readonly topic: string;
  /** Default: the partitioner's choice. */
  readonly partition?: number | undefined;
  /** Epoch milliseconds. Default: now. */
  readonly timestamp?: number | undefined;
}

/** `failed` is certainly not in the log. `unknown` may be. */
export type WriteOutcome =
  | { readonly status: 'written'; readonly partition: number; readonly offset: number }
  | { readonly status: 'failed' | 'unknown'; readonly error: KitError };

/** Writes encoded records. Every handler reaches Kafka through one. */
export interface RecordWriter {
  /** Resolves by the deadline with one outcome for each record, in input order. Never rejects. */
  write(records: readonly OutgoingRecord[], deadline: Deadline): Promise<WriteOutcome[]>;
  close(): Promise<void>;
}

/** A stand-in may offer `withOptions`, to honour each producer's partitioner. */
export const recordWriterService = defineService<
  RecordWriter & { withOptions?(options: ProducerOptions): RecordWriter }
>('recordWriter');
