import { atMost } from '../runtime/deadline.ts';
import { Call, isThenable } from './call.ts';
import { RecordCallContext } from './context.ts';
import { decodeRecord } from './decode.ts';
import { claim, endClaim } from './dedupe/claims.ts';
import { isOutage, outOfTimeError } from './errors.ts';
import { flushOutbox } from './publish.ts';
import { afterFailure } from './retry.ts';
import type { Run } from './run.ts';
import { failed, handled, laneName, type Outcome, stalled, type Task } from './task.ts';
import type { ConsumedRecord } from './types.ts';
import type { Slot } from './watchdog.ts';

/** Decodes a record, claims its id, tries the handler and writes its follow-up events. Never rejects. */
export async function handleRecord(run: Run, task: Task, slot: Slot): Promise<Outcome> {
  const { consumer, timing } = run;
  let record: ConsumedRecord;
  try {
    const decoded = decodeRecord(task.wire, task.binding.topic, timing.handlers);
    record = decoded instanceof Promise ? await decoded : decoded;
  } catch (error) {
    return decodeFailure(task, error);
  }
  if (consumer.stragglers.any) await awaitStragglers(run, [task]);
  if (consumer.dedupe) {
    const refusal = await claim(run, task);
    if (refusal) return refusal;
  }

  const firstStart = Date.now();
  let outcome = firstStart >= timing.lastStart ? stalled(outOfTimeError()) : undefined;
  let call: Call | undefined;
  while (!outcome) {
    call = new Call(run, task, call ? Date.now() : firstStart);
    task.attempts++;
    try {
      const result = task.binding.handle(record, new RecordCallContext(call));
      if (isThenable(result)) await call.watch(result, slot);
      call.end(slot);
      outcome = call.outbox ? await flushOutbox(run, task, call.outbox.get(task)) : handled;
    } catch (error) {
      call.end(slot);
      task.failedRecord = record;
      outcome = await afterFailure(call, error, firstStart);
    }
  }
  // The claim of a call that may still be running is left to expire.
  if (consumer.dedupe && !call?.abandoned) await endClaim(run, task, outcome === handled);
  return outcome;
}

export function decodeFailure(task: Task, error: unknown): Outcome {
  task.attempts = 1;
  return isOutage(error) ? stalled(error) : failed(error);
}

export function awaitStragglers({ consumer, timing }: Run, tasks: readonly Task[]): Promise<void> {
  const lanes = tasks.map((task) => laneName(task, consumer.ordering));
  return consumer.stragglers.waitFor(lanes, atMost(timing.handlers, timing.graceMs));
}
