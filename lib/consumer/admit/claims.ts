import { inParallel } from '../../dead-letter/batches.ts';
import { backoffMs, pause } from '../../runtime/deadline.ts';
import { decodeTask } from '../decode/decode-task.ts';
import type { DedupeStore } from '../dedupe/store.ts';
import { outOfTimeError, storeError, warnOf } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import {
  coordinatesOf,
  duplicate,
  givenId,
  handled,
  lastingId,
  type Outcome,
  stalled,
  type Task,
} from '../task.ts';

export const claimsAtOnce = 16;

const storeOf = ({ consumer }: Invocation): DedupeStore => consumer.dedupe as DedupeStore;

/**
 * Claims the ids of a call's records, and gives the tasks that may run. Duplicates get a verdict and are left out,
 * and the list ends before an id that is in progress elsewhere. Only the first id is waited for, and no claim is
 * held meanwhile, so two invocations can never wait for each other.
 */
export async function claimIds(invocation: Invocation, tasks: readonly Task[]): Promise<Task[]> {
  const first = tasks[0] as Task;
  if (!first.claim) await waitForClaim(invocation, first);
  if (first.verdict) return [];
  const unclaimed = tasks.filter(({ claim, verdict }) => !claim && !verdict);
  await inParallel(unclaimed, claimsAtOnce, (task) => tryClaim(invocation, task));
  const end = tasks.findIndex(({ claim, verdict }) => !claim && verdict !== duplicate);
  if (end >= 0) await releaseClaims(invocation, tasks.slice(end));
  return tasks.slice(0, end < 0 ? undefined : end).filter(({ claim }) => claim);
}

/** An id in progress is never a duplicate, since its holder may yet fail. */
async function waitForClaim(invocation: Invocation, task: Task): Promise<void> {
  const { lastStart } = invocation.timing;
  for (let round = 0; !task.claim && !task.verdict; round++) {
    if (round > 0) await pause(backoffMs(round, 20, 1000), { at: lastStart });
    if (Date.now() < lastStart) await tryClaim(invocation, task);
    else task.verdict = stalled(outOfTimeError(round > 0 ? inProgress : undefined));
  }
}

/**
 * Claims a record's id while the one before it runs, if the lane's last record was quick, and never waits for a
 * holder. Call the result when that one has ended. It gives the claim back unless this record is next, and still
 * has its whole lease before it.
 */
export function claimAhead(
  invocation: Invocation,
  task: Task,
  lastRecordMs: number,
): ((isNext: boolean) => Promise<void>) | undefined {
  const { timeoutMs, graceMs } = invocation.timing;
  const headStartMs = Math.min(1000, graceMs);
  if (lastRecordMs >= headStartMs / 2) return undefined;
  const askedAt = Date.now();
  const decoding = Promise.resolve(decodeTask(invocation, task));
  const claiming = decoding.then(() => (task.verdict ? undefined : tryClaim(invocation, task, headStartMs)));
  return async (isNext) => {
    await claiming;
    const ageMs = Date.now() - askedAt;
    // By now the entry may be someone else's.
    if (ageMs > timeoutMs + headStartMs) task.claim = undefined;
    else if (!isNext || ageMs > headStartMs) await releaseClaims(invocation, [task]);
  };
}

/** Gives the task a claim or a verdict, or neither if its id is in progress elsewhere. Never rejects. */
async function tryClaim(invocation: Invocation, task: Task, earlyMs = 0, ...suffix: string[]): Promise<void> {
  const { timeoutMs, graceMs, handlers } = invocation.timing;
  // Stored entries are found by this, so it must never change.
  const id = JSON.stringify([invocation.consumer.group, task.wire.topic, lastingId(task), ...suffix]);
  try {
    const entry = await storeOf(invocation).claim(id, Math.ceil(earlyMs + timeoutMs + graceMs), handlers);
    if (entry === 'claimed') task.claim = id;
    else if (entry === 'busy') return;
    else if (!entry.fingerprint || entry.fingerprint === task.fingerprint) task.verdict = duplicate;
    // The entry is of another record with the same offset and timestamp, so this one needs an entry of its own.
    else await tryClaim(invocation, task, earlyMs, task.fingerprint);
  } catch (error) {
    task.verdict = unreachable(error);
  }
}

/**
 * A record that cannot be marked as handled must come again. If its key went on, a redelivery would run
 * it a second time after its successors, and drop those as duplicates.
 */
export async function completeClaim(invocation: Invocation, task: Task): Promise<Outcome> {
  const fingerprint = givenId(task) === undefined ? task.fingerprint : undefined;
  try {
    await storeOf(invocation).complete(task.claim as string, fingerprint, invocation.timing.writes);
    task.claim = undefined;
    return handled;
  } catch (error) {
    return unreachable(error);
  }
}

/** A failure is only logged, since a claim expires by itself. */
export function releaseClaims(invocation: Invocation, tasks: readonly Task[]): Promise<void> {
  const claimed = tasks.filter(({ claim }) => claim);
  return inParallel(claimed, claimsAtOnce, async (task) => {
    const id = task.claim as string;
    task.claim = undefined;
    await storeOf(invocation)
      .release(id, invocation.timing.writes)
      .catch(warnOf('Could not release a dedupe claim', coordinatesOf(task)));
  });
}

const unreachable = (error: unknown): Outcome =>
  stalled(storeError('The dedupe store', error, 'Check that it exists and that the function may reach it.'));

const inProgress =
  'Another invocation has claimed this event id and has not finished. The record will run once that claim ends.';
