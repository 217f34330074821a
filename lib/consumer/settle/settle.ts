import { KitError, messageOf } from '../../errors.ts';
import { hasCode } from '../errors.ts';
import type { FailurePolicy } from '../options.ts';
import type { Partition } from '../partition.ts';
import { retryLater } from '../recovery/retry-later.ts';
import { type Failed, laneOf, logRecord, type Outcome, type Task } from '../task.ts';
import { giveUp, writeLetter } from './letters.ts';
import { parkTasks } from './park.ts';

type Fate = 'skip' | 'block' | 'hold' | 'letter' | 'retry later' | 'park';

interface Circumstances {
  /** Later records must wait for it. */
  readonly ordered: boolean;
  /** Recovery is on, and another try may help. */
  readonly retriable: boolean;
  /** The breaker is open, and lets no more records leave Kafka for now. */
  readonly held: boolean;
}

/** What becomes of a record that has failed its quick tries. */
export function fateOf(policy: FailurePolicy, { ordered, retriable, held }: Circumstances): Fate {
  if (policy === 'skip' || policy === 'block') return policy;
  if (retriable && held) return 'hold';
  if (policy === 'park' && ordered) return 'park';
  return retriable ? 'retry later' : 'letter';
}

/** Acts on the outcome of a record from Kafka. Its key's next record may start as soon as this returns. */
export function settle(partition: Partition, task: Task, outcome: Outcome): void {
  if (outcome.status === 'failed') applyPolicy(partition, task, outcome);
  else if (outcome.status === 'stalled') partition.halt(task, outcome.error);
  else task.settled = true;
}

function applyPolicy(partition: Partition, task: Task, outcome: Failed): void {
  const { invocation } = partition;
  const { consumer, breaker } = invocation;
  const { error } = outcome;
  const fate = fateOf(consumer.policy, {
    ordered: laneOf(task, consumer.ordering) !== undefined,
    retriable: breaker !== undefined && !outcome.permanent,
    held: breaker?.open === true && !partition.mayPass,
  });
  if (fate === 'skip') {
    giveUp(invocation, 'skipped', { task, error });
    task.settled = true;
  } else if (fate === 'block') {
    logRecord('error', 'A record failed and blocks its partition', task, error);
    partition.halt(task, blockedError(task, error));
  } else if (fate === 'park') {
    const tasks = partition.closeKey(task);
    partition.store(tasks, () => parkTasks(partition, tasks, outcome));
  } else if (fate === 'hold') partition.halt(task, breaker?.heldError());
  else if (fate === 'retry later') partition.store([task], () => retryLater(invocation, task, outcome));
  else deadLetter(partition, task, error);
}

export function deadLetter(partition: Partition, task: Task, error: unknown): void {
  const stored = (): void => {
    task.settled = true;
  };
  partition.track([task], writeLetter(partition.invocation, task, error).then(stored));
}

function blockedError(task: Task, error: unknown): KitError {
  const code = hasCode(error, 'HANDLER_TIMEOUT') ? 'HANDLER_TIMEOUT' : 'HANDLER_FAILED';
  const reason = messageOf(error).slice(0, 1000).replace(/\.$/, '');
  const message = `${reason}. With onFailure 'block', the partition waits until offset ${task.wire.offset} succeeds.`;
  return new KitError(code, message, { cause: error, retriable: true });
}
