import { atMost } from '../runtime/deadline.ts';
import type { MaybePromise } from '../topic/codec.ts';
import { Call } from './call.ts';
import { createCaller } from './caller.ts';
import { CallContext } from './context.ts';
import { decodeRecord } from './decode.ts';
import { claim, completeClaim, releaseClaim } from './dedupe/claims.ts';
import { asKitError, isOutage, outOfTimeError } from './errors.ts';
import { flushOutbox } from './publish.ts';
import { afterFailure } from './retry.ts';
import type { Run } from './run.ts';
import { failed, handled, laneName, type Outcome, stalled, type Task } from './task.ts';
import type { ConsumedRecord } from './types.ts';

/** Gives the record's outcome, or undefined if it will come through the worker's callback. */
export type RecordWorker = (task: Task) => Outcome | undefined;

/**
 * Takes one record at a time through decoding, dedupe, the handler's tries and its follow-up events.
 * It uses callbacks because promises of its own would cost a healthy record as much as its decoding.
 */
export function createRecordWorker(run: Run, done: (outcome: Outcome) => void): RecordWorker {
  const { consumer, timing } = run;
  let task: Task;
  let record: ConsumedRecord;
  let call: Call | undefined;
  let firstStart = 0;
  let claimed = false;

  const caller = createCaller(run, {
    resolved: () => resume(succeed()),
    rejected: (error) => resume(fail(error)),
  });

  function resume(outcome: Outcome | undefined): void {
    if (outcome) done(outcome);
  }

  /** Goes on once `waiting` has an outcome, or tries the handler if it has none. */
  function after(waiting: Promise<Outcome | undefined>): undefined {
    waiting
      .catch((error) => stalled(asKitError(error)))
      .then((outcome) => resume(outcome ? conclude(outcome) : tryHandler()));
  }

  async function prepare(decoded: MaybePromise<ConsumedRecord>): Promise<Outcome | undefined> {
    try {
      record = await decoded;
    } catch (error) {
      return decodeFailure(task, error);
    }
    if (consumer.stragglers.any) await awaitStragglers(run, [task]);
    if (!consumer.dedupe) return undefined;
    const refusal = await claim(run, task);
    claimed = !refusal;
    return refusal;
  }

  function tryHandler(): Outcome | undefined {
    const now = Date.now();
    if (!call) {
      if (now >= timing.lastStart) return conclude(stalled(outOfTimeError()));
      firstStart = now;
    }
    call = new Call(run, task, now);
    task.attempts++;
    try {
      if (caller.waitsFor(call, task.binding.handle(record, new CallContext(call)))) return undefined;
    } catch (error) {
      return fail(error);
    }
    return succeed();
  }

  function succeed(): Outcome | undefined {
    const { outbox } = (call as Call).end();
    return outbox ? after(flushOutbox(run, task, outbox.get(task))) : conclude(handled);
  }

  function fail(error: unknown): undefined {
    if (consumer.options.errorEvents) task.failedRecord = record;
    return after(afterFailure((call as Call).end(), error, firstStart));
  }

  function conclude(outcome: Outcome): Outcome | undefined {
    // The claim of a call that may still be running is left to expire.
    if (!claimed || call?.abandoned) return outcome;
    if (outcome === handled) completeClaim(run, task).then(done);
    else releaseClaim(run, task).then(() => done(outcome));
    return undefined;
  }

  return (next) => {
    task = next;
    call = undefined;
    claimed = false;
    let decoded: MaybePromise<ConsumedRecord>;
    try {
      decoded = decodeRecord(task.wire, task.binding.topic, timing.handlers);
    } catch (error) {
      return decodeFailure(task, error);
    }
    if (decoded instanceof Promise || consumer.dedupe || consumer.stragglers.any)
      return after(prepare(decoded));
    record = decoded;
    return tryHandler();
  };
}

export function decodeFailure(task: Task, error: unknown): Outcome {
  task.attempts = 1;
  return isOutage(error) ? stalled(error) : failed(error);
}

export function awaitStragglers({ consumer, timing }: Run, tasks: readonly Task[]): Promise<void> {
  const lanes = tasks.map((task) => laneName(task, consumer.ordering));
  return consumer.stragglers.waitFor(lanes, atMost(timing.handlers, timing.graceMs));
}
