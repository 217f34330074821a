import { KitError } from '../../errors.ts';
import { clockNow } from '../../runtime/environment.ts';
import { type Invocation, tally } from '../invocation.ts';
import { absentKey, isParked, newKeyState, updateKey } from '../parking/key-state.ts';
import { deleteQueue, writeRecords } from '../parking/queue.ts';
import type { Parking } from '../parking/table.ts';
import { type Failed, logRecord, type Task } from '../task.ts';
import { nextRetry, type Retry } from './rules.ts';

/** When a record that has just failed its quick tries is tried again. Undefined: it needs a letter. */
export function firstRetry({ consumer }: Invocation, { permanent }: Failed): Retry | undefined {
  if (!consumer.recovery || permanent) return undefined;
  return nextRetry(consumer.recovery, { spentMs: 0, charged: true }, clockNow());
}

export function tallyDelayed(invocation: Invocation, task: Task, error: unknown, { dueAt }: Retry): void {
  tally(invocation, 'delayed', task, error);
  const nextRetryAt = new Date(dueAt).toISOString();
  logRecord('warn', 'A record failed, and will be tried again later', task, error, { nextRetryAt });
}

/** Settles a failed record by storing it alone, as a queue of one that no later record waits for. */
export async function retryLater(invocation: Invocation, task: Task, failure: Failed): Promise<void> {
  if (invocation.breaker?.state.full) throw fullError();
  const parking = invocation.parking as Parking;
  const retry = firstRetry(invocation, failure) as Retry;
  const empty = newKeyState(task, failure.error, retry);
  await writeRecords(parking, empty, [task.wire]);

  const { topic, partition, offset } = task.wire;
  const hash = Buffer.from(task.fingerprint, 'base64url').toString('hex');
  const { state } = await updateKey(
    parking,
    absentKey(parking, { topic, partition, hash, alone: true }),
    (known) => (isParked(known) ? undefined : { ...empty, through: offset, count: 1 }),
  );
  // An earlier delivery may have stored it already, and its budget then goes on.
  if (state?.queue === empty.queue) tallyDelayed(invocation, task, failure.error, retry);
  else await deleteQueue(parking, empty.queue);
  task.settled = true;
}

function fullError(): KitError {
  return new KitError(
    'PARKING_FULL',
    'As many records are retrying as parking.maxRecords allows. The partition goes on when some of them end, or when that limit is raised.',
    { retriable: true },
  );
}
