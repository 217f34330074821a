import type { SharedDeadline } from '../../kafka/link.ts';
import type { Deadline } from '../../runtime/deadline.ts';
import type { Draft } from '../draft.ts';
import type { WriteOutcome } from '../writer.ts';
import type { Run } from './lane.ts';

/** One call of `write`, from its start until every record has an outcome. */
export interface Send {
  readonly records: readonly Draft[];
  /** Each record's encoded size. */
  readonly sizes: readonly number[];
  readonly outcomes: (WriteOutcome | undefined)[];
  readonly deadline: Deadline;
  readonly startedAt: number;
  /** Its records that have been given a partition. */
  readonly runs: Run[];
  /** How many records have no outcome yet. */
  open: number;
  /** Called once, by the last outcome. */
  finish(): void;
}

/** A record's first outcome is final. */
export function settle(send: Send, index: number, outcome: WriteOutcome): void {
  if (send.outcomes[index]) return;
  send.outcomes[index] = outcome;
  if (--send.open === 0) send.finish();
}

export function settleAll(send: Send, indexes: Iterable<number>, outcome: WriteOutcome): void {
  for (const index of indexes) settle(send, index, outcome);
}

/** For work that several sends wait on, so that it is not cut short by the most hurried of them. */
export function sharedDeadline(sends: Iterable<Send>, signal?: AbortSignal): SharedDeadline {
  let at = 0;
  let soonestAt = Infinity;
  for (const { open, deadline } of sends) {
    if (open === 0) continue;
    at = Math.max(at, deadline.at);
    soonestAt = Math.min(soonestAt, deadline.at);
  }
  return { at, soonestAt, signal };
}
