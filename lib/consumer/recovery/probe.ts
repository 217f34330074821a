import { clockNow } from '../../runtime/environment.ts';
import { storeIfKnown } from '../admit/admit.ts';
import { isParked, keyHash } from '../parking/key-state.ts';
import type { Partition } from '../partition.ts';
import { noteProgress } from '../reply/note-progress.ts';
import { waitToRetry } from '../run/quick-retry.ts';
import { type Breaker, warnOfBreaker } from './breaker.ts';
import { runWatched } from './find-crash.ts';
import { mayPass, type Outage, probeWaitMs } from './rules.ts';

/**
 * Tries records one at a time while the breaker is open, until one succeeds or must stay in Kafka. A batch that is new
 * always gets a probe, so a healthy partition never waits. Redeliveries share one turn in the whole group. Never rejects.
 */
export async function probe(breaker: Breaker, partitions: readonly Partition[]): Promise<void> {
  const waiting = partitions.filter(({ firstUnsettled, problem }) => firstUnsettled && !problem);
  const fresh = waiting.filter(({ resumed }) => !resumed);
  const hasTurn = fresh.length === 0 && (await takeTurn(breaker, waiting));
  // One batch can hold many partitions. A turn starts at any of them, and ends at the first that must wait.
  const start = Math.floor(Math.random() * waiting.length);
  const probed = hasTurn ? [...waiting.slice(start), ...waiting.slice(0, start)] : fresh;
  for (const partition of probed) {
    await probePartition(breaker, partition);
    await noteProgress(partition, true);
    if (!breaker.open || (hasTurn && partition.problem)) break;
  }

  // Other partitions need not wait for this invocation to end.
  if (!breaker.open) return breaker.save();

  // How soon Lambda delivers a failed batch again is not documented.
  const [first] = waiting;
  if (first && probed.length === 0)
    await waitToRetry(breaker.recovery.minuteMs / 60, first.invocation.timing.handlers);
}

async function takeTurn(breaker: Breaker, waiting: readonly Partition[]): Promise<boolean> {
  const now = clockNow();
  const taking = breaker.update(({ outage, ...state }) => {
    if (!outage || now < outage.probeAt || waiting.length === 0) return undefined;
    return {
      ...state,
      outage: { ...outage, probeAt: now + probeWaitMs(breaker.recovery, now - outage.since) },
    };
  });
  return (await taking.catch(warnOfBreaker)) ?? false;
}

async function probePartition(breaker: Breaker, partition: Partition): Promise<void> {
  for (const task of partition.tasks) {
    if (!breaker.open || partition.problem) return;
    if (task.settled) continue;
    partition.mayPass = mayPass(breaker.recovery, breaker.state.outage as Outage, clockNow()) > 0;
    const known = partition.keys.size > 0 ? partition.keys.get(keyHash(task.wire.key)) : undefined;
    if (!partition.mayPass && isParked(known?.state)) continue;

    const before = settledIn(partition);
    if (known) {
      storeIfKnown(partition, task);
      await partition.written();
    }
    if (!task.settled && partition.admits(task)) await runWatched(partition, [task], true);
    partition.mayPass = false;
    breaker.passed(settledIn(partition) - before);
  }
}

const settledIn = ({ tasks }: Partition): number => tasks.filter(({ settled }) => settled).length;

/** Keeps what is left of a batch in Kafka. */
export function hold(breaker: Breaker, partitions: readonly Partition[]): void {
  const error = breaker.heldError();
  for (const partition of partitions)
    if (partition.firstUnsettled) partition.halt(partition.firstUnsettled, error);
}
