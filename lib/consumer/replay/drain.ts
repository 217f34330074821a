import { KitError } from '../../errors.ts';
import { clockNow } from '../../runtime/environment.ts';
import { addMetric, kitLogger } from '../../runtime/telemetry.ts';
import { asKitError, briefError, crashError } from '../errors.ts';
import { fingerprintOf } from '../event/identity.ts';
import type { WireRecord } from '../event/wire.ts';
import type { Invocation } from '../invocation.ts';
import {
  deleteKey,
  failedPosition,
  failureOf,
  isParked,
  isParkedIn,
  type KeyState,
} from '../parking/key-state.ts';
import { deleteItems, deleteQueue, type QueuedRecord, readRecords } from '../parking/queue.ts';
import { writeReceipt } from '../parking/receipt.ts';
import { untidy } from '../parking/table.ts';
import { tallyDelayed } from '../recovery/retry-later.ts';
import { nextRetry, type Retry } from '../recovery/rules.ts';
import { writeLetter } from '../settle/letters.ts';
import { coordinatesOf, type Failed, failed, logRecord, Task } from '../task.ts';
import { Lease, type LeaseRequest } from './lease.ts';
import { runStored } from './run-stored.ts';

export interface DrainRequest extends LeaseRequest {
  /** The position of the record whose letter the caller holds. */
  readonly letter?: number | undefined;
  /** What the handler gets in place of that record. */
  readonly edited?: WireRecord | undefined;
  /** The position of a failed record to give up unhandled. */
  readonly discard?: number | undefined;
  /** It is a delayed retry, which gives the failed record one try. */
  readonly scheduled?: boolean | undefined;
}

type Ending =
  | { readonly status: 'released' }
  /** The record at `position` failed, and its key waits. Unless it `retries`, it has a letter. */
  | Readonly<{ status: 'failed'; position: number; error: unknown; retries: boolean }>
  | { readonly status: 'unfinished'; readonly error: KitError };

/** `drained`: how many records came off the queue. */
export type DrainResult = Ending & { readonly drained: number };

/** The first may have been another key's doing. After it, a drain runs one record at a time. */
const crashesBeforeBlame = 3;

/** As base64, about what one event from Lambda holds. */
const mostStepLength = 5_000_000;

/**
 * Handles a parked key's stored records in order, under a lease that keeps a second drain out. It takes them in steps
 * that double from one, and the write that takes the last record off the queue also releases the key. Never rejects.
 */
export async function drainKey(invocation: Invocation, request: DrainRequest): Promise<DrainResult> {
  const { consumer, timing, breaker } = invocation;
  const { parking, key } = request;
  const { alone } = key.ref;
  const { queue } = key.state;
  const lease = new Lease(request);
  let stepSize = 1;
  let drained = 0;
  let careful = false;

  /** With recovery, the schedule finishes a drain that stops short, and the next record has a budget of its own. */
  function advance(position: number, count: number): Promise<void> {
    drained += count;
    const moved = {
      next: position + 1,
      crashes: undefined,
      retry: breaker && { dueAt: clockNow(), spentMs: 0 },
    };
    return lease.update((state) => {
      if (state.next > position) return undefined;
      if (position < state.through) return { ...moved, count: Math.max(1, state.count - count) };
      return { ...moved, count: 0, lease: undefined, retry: undefined, releasedAt: clockNow() };
    });
  }

  /** A record that is gone from the table stops the drain, until it is given up like a failed one. */
  async function meetGap(position: number): Promise<undefined> {
    if (position === request.discard) return void (await advance(position, 1));
    const offset = position - (lease.state.shift ?? 0);
    const error = missingRecord(offset);
    await lease.update({ failure: { offset, position, error: briefError(error), attempts: 0 } });
    throw error;
  }

  /** A record with a letter needs a person already. Only a retry that the schedule makes outside an outage is charged. */
  function retryAfter(position: number, { permanent }: Failed): Retry | undefined {
    if (!breaker || permanent || hasLetter(position)) return undefined;
    const charged = request.scheduled === true && !breaker.open;
    return nextRetry(breaker.recovery, { spentMs: lease.state.retry?.spentMs ?? 0, charged }, clockNow());
  }

  async function fail(task: Task, position: number, outcome: Failed): Promise<Ending> {
    const { error } = outcome;
    if (lease.state.retry && position === failedPosition(lease.state))
      task.attempts += lease.state.failure.attempts;
    const noted = { failure: { ...failureOf(task, error), position }, crashes: undefined };
    const retry = retryAfter(position, outcome);
    if (retry) {
      await lease.update({ ...noted, retry, lease: undefined });
      tallyDelayed(invocation, task, error, retry);
      return { status: 'failed', position, error, retries: true };
    }
    // The key stays with recovery until its letter is written, so a crash in between cannot strand it.
    await lease.update(noted);
    if (!lease.held) return busy();
    if (hasLetter(position)) logRecord('warn', 'A replayed record failed', task, error);
    else await writeLetter(invocation, task, error, alone ? undefined : parking.tableName);
    if (alone) await advance(position, 1);
    else await lease.update({ letter: position, retry: undefined, lease: undefined });
    await cleanUp();
    return { status: 'failed', position, error, retries: false };
  }

  /** False while the key is still parked. No redelivery looks for the state of a record that retried alone. */
  async function cleanUp(): Promise<boolean> {
    if (isParkedIn(lease.key.state, queue)) return false;
    await deleteQueue(parking, queue);
    if (alone && lease.key.state && !isParked(lease.key.state)) await deleteKey(parking, lease.key);
    return true;
  }

  const hasLetter = (position: number): boolean =>
    position === request.letter || position === lease.state.letter;

  async function runStep(step: readonly QueuedRecord[]): Promise<Ending | undefined> {
    const [head] = step;
    if (!head) return undefined;
    const { crashes = 0 } = lease.state;
    const isFailed = head.position === failedPosition(lease.state);
    const tasks = step.map(({ wire, position }) => {
      const given = position === request.letter ? (request.edited ?? wire) : wire;
      return new Task(given, consumer.bindingOf(wire.topic));
    });
    const first = tasks[0] as Task;
    if (isFailed && head.position === request.discard) {
      kitLogger().warn('A parked record was discarded', coordinatesOf(first));
      first.settled = true;
    } else if (crashes >= crashesBeforeBlame && !hasLetter(head.position))
      first.verdict = failed(crashError(), !breaker?.open);

    const tries = isFailed && request.scheduled ? 1 : undefined;
    const { count, outcome } = await runStored(invocation, tasks, tries);
    const done = step.slice(0, count);
    for (const { wire, position } of done) {
      if (hasLetter(position) || (isFailed && position === head.position && !alone))
        await writeReceipt(parking, wire, { fingerprint: fingerprintOf(wire), queue, position });
    }
    if (count > 0) await advance((done.at(-1) as QueuedRecord).position, count);
    if (!lease.held) return undefined;
    const items = done.flatMap(({ keys }) => keys);
    await deleteItems(parking, items).catch(untidy);
    const next = step[count];
    if (outcome?.status === 'stalled') return { status: 'unfinished', error: outcome.error };
    if (outcome && next) return fail(tasks[count] as Task, next.position, outcome);
    if (!careful) stepSize = Math.min(stepSize * 2, consumer.drainSize);
    return undefined;
  }

  /** Undefined once it has stopped short of an ending. More may have been parked since, so the caller goes on. */
  async function drainKnownRecords(known: KeyState): Promise<Ending | undefined> {
    let step: QueuedRecord[] = [];
    let length = 0;
    let expected = known.next;
    let missing: number | undefined;
    for await (const record of readRecords(parking, known)) {
      if (record.previous >= expected) {
        missing = record.previous;
        break;
      }
      expected = record.position + 1;
      length += record.wire.value?.length ?? 0;
      if (step.push(record) < stepSize && length < mostStepLength) continue;
      const ending = await runStep(step);
      if (ending || !lease.held || lease.state.next < expected) return ending;
      [step, length] = [[], 0];
    }
    const ending = await runStep(step);
    if (ending || !lease.held || lease.state.next < expected || expected > known.through) return ending;
    return meetGap(missing ?? known.through);
  }

  async function drain(): Promise<Ending> {
    await lease.take(timing.end);
    careful = lease.held && lease.state.crashes !== undefined;
    while (lease.held) {
      const ending = await drainKnownRecords(lease.state);
      if (ending) return ending;
    }
    if (!(await cleanUp())) return busy();
    if (!alone) addMetric('KeysReleased');
    return { status: 'released' };
  }

  const ending = await drain().catch((error): Ending => ({ status: 'unfinished', error: asKitError(error) }));
  // If this fails too, the lease runs out with the invocation.
  await lease.update({ lease: undefined }, { ...parking, deadline: timing.end }).catch(() => {});
  return { ...ending, drained };
}

function missingRecord(offset: number): KitError {
  return new KitError(
    'STORE_FAILED',
    `The parking table lacks all or part of the record at offset ${offset}. Restore its items from a backup, or release the key to go on without it.`,
  );
}

function busy(): Ending {
  const message = 'Another replay is draining this key. Try again when it has ended.';
  return { status: 'unfinished', error: new KitError('REPLAY_FAILED', message, { retriable: true }) };
}
