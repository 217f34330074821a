import { inParallel } from '../../dead-letter/batches.ts';
import { groupBy } from '../../runtime/group-by.ts';
import { claimsAtOnce, completeClaim } from '../admit/claims.ts';
import { flushOutbox } from '../settle/publish.ts';
import { handled, laneName, type Outcome, type Task } from '../task.ts';
import type { HandlerCall } from './handler-call.ts';

/**
 * Writes the follow-up events of a call's first `count` records, and marks their ids as handled. Records behind one
 * for which that fails get no outcome, and so come again, in order.
 */
export async function commit(call: HandlerCall, count: number): Promise<(Outcome | undefined)[]> {
  const { invocation, outbox } = call;
  const tasks = call.tasks.slice(0, count);
  const flushed = await Promise.all(
    tasks.map((task) => flushOutbox(invocation, task, outbox?.get(task), call.span)),
  );
  const broken = flushed.findIndex((outcome) => outcome !== handled);
  const outcomes: (Outcome | undefined)[] = broken < 0 ? flushed : flushed.slice(0, broken + 1);
  if (!invocation.consumer.dedupe) return outcomes;

  const written = outcomes.flatMap((outcome, index) => (outcome === handled ? index : []));
  const lanes = groupBy(written, (index) => laneName(tasks[index] as Task, invocation.consumer.ordering));
  await inParallel([...lanes.values()], claimsAtOnce, async (indexes) => {
    let inOrder = true;
    for (const index of indexes) {
      outcomes[index] = inOrder ? await completeClaim(invocation, tasks[index] as Task) : undefined;
      inOrder = outcomes[index] === handled;
    }
  });
  return outcomes;
}
