import { atMost } from '../../runtime/deadline.ts';
import { watchInflation } from '../../topic/inflation.ts';
import { claimAhead, claimIds, releaseClaims } from '../admit/claims.ts';
import { decodeTask } from '../decode/decode-task.ts';
import { outOfTimeError } from '../errors.ts';
import { type Invocation, tally } from '../invocation.ts';
import { handled, idOf, laneName, type Outcome, stalled, type Task, type TaskList } from '../task.ts';
import { commit } from './commit.ts';
import { startHandler } from './context.ts';
import { HandlerCall } from './handler-call.ts';
import { afterFailedTry } from './quick-retry.ts';
import { waitForStragglers } from './stragglers.ts';
import { traceVerdict } from './trace-call.ts';
import type { Worker } from './watchdog.ts';

/** Tasks that run one call at a time: those of a key, or for a batch handler those of a partition. */
export interface Lane {
  readonly list: TaskList;
  /** The scheduler may add more, until `position` has reached the end. */
  readonly tasks: Task[];
  position: number;
}

/**
 * Takes each lane's records through decoding, dedupe, the handler's tries and their follow-up events. A call has one
 * record, or for a batch handler many. When a call with many fails, the next gets half, down to one, so only a
 * record that fails alone is retried and blamed. Each success doubles the size again.
 */
export async function runLanes(
  invocation: Invocation,
  lanes: Iterator<Lane, undefined>,
  worker: Worker,
): Promise<void> {
  const { consumer, timing } = invocation;
  let lastRecordMs = Infinity;
  let settlingClaim: Promise<void> | undefined;
  for (let lane = lanes.next().value; lane; ) {
    const { list } = lane;
    const first = lane.tasks[lane.position];
    if (!first) {
      lane = lanes.next().value;
      lastRecordMs = Infinity;
      continue;
    }
    if (settlingClaim) await settlingClaim;
    if (!isOpen(list, first)) {
      if (first.claim) await releaseClaims(invocation, [first]);
      lane.position++;
      continue;
    }

    const decoding = decodeTask(invocation, first);
    if (decoding) await decoding;
    const many = consumer.options.handleBatch && !first.verdict;
    let tasks = many ? await gather(invocation, lane) : [first];
    if (consumer.stragglers.size > 0) {
      const names = tasks.map((task) => laneName(task, consumer.ordering));
      await waitForStragglers(consumer.stragglers, names, atMost(timing.handlers, timing.graceMs));
    }
    if (consumer.dedupe && !first.verdict) tasks = await claimIds(invocation, tasks);
    const now = Date.now();
    if (first.attempts === 0 && now >= timing.lastStart) first.verdict ??= stalled(outOfTimeError());
    if (first.verdict) {
      traceVerdict(invocation, first);
      finish(invocation, list, first, first.verdict);
      continue;
    }

    const call = new HandlerCall(invocation, tasks, now);
    const next = consumer.dedupe && !many ? lane.tasks[lane.position + 1] : undefined;
    const settleClaim = next && isOpen(list, next) ? claimAhead(invocation, next, lastRecordMs) : undefined;
    let failure: { readonly error: unknown } | undefined;
    worker.call = call;
    try {
      const running = startHandler(call);
      if (running) await running;
    } catch (error) {
      failure = { error };
    }
    worker.call = undefined;
    const count = call.end(failure !== undefined);
    const outcomes = count > 0 && (call.outbox || consumer.dedupe) ? await commit(call, count) : undefined;
    call.span?.end(failure ?? outcomes?.find((outcome) => outcome !== undefined && 'error' in outcome));
    if (next) lastRecordMs = failure ? Infinity : Date.now() - now;
    settlingClaim = settleClaim?.(outcomes?.[0] === handled);
    for (let index = 0; index < count; index++) {
      const outcome = outcomes ? outcomes[index] : handled;
      if (outcome) finish(invocation, list, tasks[index] as Task, outcome);
    }
    if (outcomes?.some((outcome) => outcome !== handled)) continue;

    const suspect = tasks[count];
    if (many) list.callSize = nextCallSize(tasks.length, count, failure !== undefined);
    const outcome = failure && suspect && (await afterFailedTry(call, list, failure.error));
    if (!outcome || !suspect) continue;
    // The claim of a call that may still be running is left to expire.
    if (call.abandoned) suspect.claim = undefined;
    finish(invocation, list, suspect, outcome);
  }
}

const isOpen = (list: TaskList, task: Task): boolean => !task.finished && !task.settled && list.admits(task);

function nextCallSize(size: number, handledCount: number, failed: boolean): number {
  if (!failed || handledCount === size) return Math.max(2, handledCount * 2);
  // After `handledThrough`, the very next record is the suspect.
  return handledCount > 0 ? 1 : Math.max(1, size >> 1);
}

function finish(invocation: Invocation, list: TaskList, task: Task, outcome: Outcome): void {
  task.finished = true;
  // An error event is named after the record that failed.
  if (outcome.status !== 'failed' || !invocation.consumer.options.errorEvents) task.record = undefined;
  if (outcome.status === 'handled') tally(invocation, 'handled', task);
  if (outcome.status === 'duplicate') tally(invocation, 'deduplicated', task);
  invocation.breaker?.hear(outcome, invocation.replayed);
  list.finish(task, outcome);
}

/** About what an uncompressed batch holds. A call's values are all in memory at once. */
const mostInflatedBytes = 4 * 1024 * 1024;

/** The records of a batch handler's next call. They end before any that fails without the handler. */
async function gather(invocation: Invocation, { list, tasks, position }: Lane): Promise<Task[]> {
  const size = list.callSize ?? Infinity;
  const inflated = watchInflation();
  const gathered = [tasks[position] as Task];
  const ids = invocation.consumer.dedupe && new Set(gathered.map(idOf));
  for (let index = position + 1; index < tasks.length && gathered.length < size; index++) {
    const task = tasks[index] as Task;
    if (!isOpen(list, task) || task.verdict?.status === 'duplicate') continue;
    if (inflated() > mostInflatedBytes) break;
    const decoding = decodeTask(invocation, task);
    if (decoding) await decoding;
    // A second copy of an id waits for the next call, by when the first has a result.
    if (task.verdict || ids?.has(idOf(task))) break;
    ids?.add(idOf(task));
    gathered.push(task);
  }
  return gathered;
}
