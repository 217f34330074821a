import type { Deadline } from '../runtime/deadline.ts';
import { defineService } from '../runtime/environment.ts';

export interface QueueMessage {
  readonly id: string;
  readonly receipt: string;
  readonly body: string;
  /** Epoch milliseconds. */
  readonly sentAt: number;
}

/** Why one entry of a batch failed. */
export interface EntryFailure {
  readonly code: string;
  readonly retriable: boolean;
}

/** One item for each entry, in order; undefined where it succeeded. */
export type BatchReply = (EntryFailure | undefined)[];

/** A short poll asks only some of SQS's servers, so its empty answer would not mean an empty queue. */
export const longPollSeconds = 1;

/** SQS, one request a call. A batch has at most ten entries. */
export interface Queues {
  send(queueUrl: string, bodies: readonly string[], deadline: Deadline): Promise<BatchReply>;
  /** Up to ten messages, hidden from other receivers for `hideSeconds`. */
  receive(queueUrl: string, hideSeconds: number, deadline: Deadline): Promise<QueueMessage[]>;
  delete(queueUrl: string, receipts: readonly string[], deadline: Deadline): Promise<BatchReply>;
  /** Zero seconds makes the messages visible again. */
  hide(
    queueUrl: string,
    receipts: readonly string[],
    seconds: number,
    deadline: Deadline,
  ): Promise<BatchReply>;
  /** Approximate, as SQS's counts are. */
  depth(queueUrl: string, deadline: Deadline): Promise<{ visible: number; hidden: number }>;
}

/** S3, one request a call. */
export interface Buckets {
  put(bucket: string, key: string, body: string, deadline: Deadline): Promise<void>;
  /** Undefined if there is no such object. */
  get(bucket: string, key: string, deadline: Deadline): Promise<string | undefined>;
  has(bucket: string, key: string, deadline: Deadline): Promise<boolean>;
  delete(bucket: string, key: string, deadline: Deadline): Promise<void>;
  /** A page of the keys that sort after `after`. Empty at the end. */
  list(bucket: string, after: string, deadline: Deadline): Promise<string[]>;
}

export const queuesService = defineService<Queues>('queues');
export const bucketsService = defineService<Buckets>('buckets');
