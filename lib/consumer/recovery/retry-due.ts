import { inParallel } from '../../dead-letter/batches.ts';
import { configError, type KitError } from '../../errors.ts';
import { remainingMs } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { groupBy } from '../../runtime/group-by.ts';
import { addMetric } from '../../runtime/telemetry.ts';
import type { Invocation } from '../invocation.ts';
import { dropForgotten, isParked, keysIn, type StoredKey } from '../parking/key-state.ts';
import { sweptItems } from '../parking/strays.ts';
import type { Parking } from '../parking/table.ts';
import { drainKey } from '../replay/drain.ts';
import type { Breaker } from './breaker.ts';
import { hasLapsed, probeWaitMs } from './rules.ts';

const mostTidied = 100;

/** These end by themselves. */
const passingCodes = ['BATCH_INCOMPLETE', 'OUTAGE', 'REPLAY_FAILED'];

const dueAt = ({ state }: StoredKey): number => state.retry?.dueAt ?? Infinity;

/**
 * What the schedule asks for each minute: it runs the delayed retries that are due, or in an outage probes with one.
 * It rejects if a store kept one from being tried.
 */
export async function retryDue(invocation: Invocation): Promise<{ retrying: number; inOutage: boolean }> {
  const { consumer, timing, breaker } = invocation;
  if (!breaker) throw configError('This consumer has recovery off, so it has nothing to retry.');
  const parking = invocation.parking as Parking;
  await breaker.read();
  await breaker.dropMarks();
  const items = await sweptItems(parking);
  const keys = await dropForgotten(parking, keysIn(items), mostTidied);
  const retrying = new Set(
    keys.filter(({ state }) => isParked(state) && state.retry).sort((a, b) => dueAt(a) - dueAt(b)),
  );
  let problem: KitError | undefined;

  async function retry(key: StoredKey): Promise<boolean> {
    const result = await drainKey(invocation, { parking, key, scheduled: true });
    if (result.status === 'unfinished' && !passingCodes.includes(result.error.code)) problem ??= result.error;
    if (result.status === 'released' || (result.status === 'failed' && !result.retries)) retrying.delete(key);
    return result.status !== 'unfinished';
  }

  const [longestUntried] = retrying;
  if (await takeProbeTurn(breaker, retrying.size)) {
    await retry(longestUntried as StoredKey);
    await breaker.save();
  }
  const now = clockNow();
  const due = [...retrying].filter((key) => dueAt(key) <= now);
  if (due.length > 0 && !breaker.open)
    await alone(invocation, breaker, () => retryAll(invocation, due, retry));

  await breaker.save();
  const single = [...retrying].filter(({ ref }) => ref.alone).length;
  const full = single >= consumer.caps.maxRecords || undefined;
  await breaker.update((state) => ({ ...state, full }), timing.end);
  addMetric('RecordsRetrying', retrying.size);
  addMetric('InOutage', Number(breaker.open));
  if (problem) throw problem;
  return { retrying: retrying.size, inOutage: breaker.open };
}

/** Half as often as batches are probed. It also closes a breaker that nothing holds open any more. */
async function takeProbeTurn(breaker: Breaker, retrying: number): Promise<boolean> {
  const { recovery } = breaker;
  const now = clockNow();
  const changed = await breaker.update(({ outage, ...state }) => {
    if (outage && hasLapsed(recovery, outage, retrying, now)) return state;
    if (!outage || retrying === 0 || now < outage.storedProbeAt) return undefined;
    const storedProbeAt = now + 1.5 * probeWaitMs(recovery, now - outage.since);
    return { ...state, outage: { ...outage, storedProbeAt } };
  });
  return changed && breaker.open;
}

/** Runs `work` unless another invocation is at it: a tick can come twice, and many at once would throttle the pollers. */
async function alone({ timing }: Invocation, breaker: Breaker, work: () => Promise<void>): Promise<void> {
  const now = clockNow();
  const until = Math.ceil(now + remainingMs(timing.end));
  const taken = await breaker.update((state) =>
    (state.retryingUntil ?? 0) > now ? undefined : { ...state, retryingUntil: until },
  );
  if (!taken) return;
  await work();
  await breaker.update(
    (state) => (state.retryingUntil === until ? { ...state, retryingUntil: undefined } : undefined),
    timing.end,
  );
}

async function retryAll(
  { consumer, timing, breaker }: Invocation,
  due: readonly StoredKey[],
  retry: (key: StoredKey) => Promise<boolean>,
): Promise<void> {
  // Records of one key that retry alone still run one at a time, in the order of the log.
  const lanes = groupBy(due, ({ ref, state }) => {
    const own = consumer.ordering === 'key-if-any' && state.key === null ? ref.hash : state.key;
    return `${ref.topic} ${ref.partition} ${consumer.ordering === 'partition' ? '' : own}`;
  });
  async function runLane(lane: StoredKey[]): Promise<void> {
    for (const key of lane.sort((a, b) => a.state.next - b.state.next)) {
      if (breaker?.open || Date.now() >= timing.lastStart || !(await retry(key))) return;
    }
  }

  // Keys that were running when a process died go one at a time, so that the next death names its cause.
  const wasInCrash = ({ state }: StoredKey): boolean => Boolean(state.lease ?? state.crashes);
  const calm: StoredKey[][] = [];
  for (const lane of lanes.values()) {
    if (lane.some(wasInCrash)) await runLane(lane);
    else calm.push(lane);
  }
  await inParallel(calm, Math.min(consumer.concurrency, breaker?.concurrency ?? Infinity), runLane);
}
