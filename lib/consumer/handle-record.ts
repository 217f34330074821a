import { atMost } from '../runtime/deadline.ts';
import type { MaybePromise } from '../topic/codec.ts';
import { Call } from './call.ts';
import { Caller, type Listener } from './caller.ts';
import { CallContext } from './context.ts';
import { decodeRecord } from './decode.ts';
import { claim, completeClaim, releaseClaim } from './dedupe/claims.ts';
import { asKitError, isOutage, outOfTimeError } from './errors.ts';
import { flushOutbox } from './publish.ts';
import { afterFailure } from './retry.ts';
import type { Run } from './run.ts';
import { failed, handled, laneName, type Outcome, stalled, type Task } from './task.ts';
import type { ConsumedRecord } from './types.ts';

/**
 * Takes one record at a time through decoding, dedupe, the handler's tries and its follow-up events.
 * It uses callbacks because promises of its own would cost a healthy record as much as its decoding.
 */
export class RecordWorker implements Listener {
  readonly #run: Run;
  readonly #done: (outcome: Outcome) => void;
  readonly #caller: Caller;
  #task!: Task;
  #record!: ConsumedRecord;
  #call: Call | undefined;
  /** Not 0: a field that went from integer to double would change the class's shape. See `keepWarm`. */
  #firstStart = Number.NaN;
  #claimed = false;

  constructor(run: Run, done: (outcome: Outcome) => void) {
    this.#run = run;
    this.#done = done;
    this.#caller = new Caller(run, this);
  }

  /** Gives the record's outcome, or undefined if it will come through `done`. */
  start(task: Task): Outcome | undefined {
    const { consumer, timing } = this.#run;
    this.#task = task;
    this.#call = undefined;
    this.#claimed = false;
    let decoded: MaybePromise<ConsumedRecord>;
    try {
      decoded = decodeRecord(task.wire, task.binding.topic, timing.handlers);
    } catch (error) {
      return decodeFailure(task, error);
    }
    if (decoded instanceof Promise || consumer.dedupe || consumer.stragglers.any)
      return this.#after(this.#prepare(decoded));
    this.#record = decoded;
    return this.#tryHandler();
  }

  resolved(): void {
    this.#resume(this.#succeed());
  }

  rejected(error: unknown): void {
    this.#resume(this.#fail(error));
  }

  #resume(outcome: Outcome | undefined): void {
    if (outcome) this.#done(outcome);
  }

  /** Goes on once `waiting` has an outcome, or tries the handler if it has none. */
  #after(waiting: Promise<Outcome | undefined>): undefined {
    waiting
      .catch((error) => stalled(asKitError(error)))
      .then((outcome) => this.#resume(outcome ? this.#conclude(outcome) : this.#tryHandler()));
  }

  async #prepare(decoded: MaybePromise<ConsumedRecord>): Promise<Outcome | undefined> {
    const run = this.#run;
    const task = this.#task;
    try {
      this.#record = await decoded;
    } catch (error) {
      return decodeFailure(task, error);
    }
    if (run.consumer.stragglers.any) await awaitStragglers(run, [task]);
    if (!run.consumer.dedupe) return undefined;
    const refusal = await claim(run, task);
    this.#claimed = !refusal;
    return refusal;
  }

  #tryHandler(): Outcome | undefined {
    const task = this.#task;
    const now = Date.now();
    if (!this.#call) {
      if (now >= this.#run.timing.lastStart) return this.#conclude(stalled(outOfTimeError()));
      this.#firstStart = now;
    }
    const call = new Call(this.#run, task, now);
    this.#call = call;
    task.attempts++;
    try {
      if (this.#caller.waitsFor(call, task.binding.handle(this.#record, new CallContext(call))))
        return undefined;
    } catch (error) {
      return this.#fail(error);
    }
    return this.#succeed();
  }

  #succeed(): Outcome | undefined {
    const { outbox, task } = (this.#call as Call).end();
    return outbox ? this.#after(flushOutbox(this.#run, task, outbox.get(task))) : this.#conclude(handled);
  }

  #fail(error: unknown): undefined {
    if (this.#run.consumer.options.errorEvents) this.#task.failedRecord = this.#record;
    return this.#after(afterFailure((this.#call as Call).end(), error, this.#firstStart));
  }

  #conclude(outcome: Outcome): Outcome | undefined {
    // The claim of a call that may still be running is left to expire.
    if (!this.#claimed || this.#call?.abandoned) return outcome;
    if (outcome === handled) completeClaim(this.#run, this.#task).then(this.#done);
    else releaseClaim(this.#run, this.#task).then(() => this.#done(outcome));
    return undefined;
  }
}

export function decodeFailure(task: Task, error: unknown): Outcome {
  task.attempts = 1;
  return isOutage(error) ? stalled(error) : failed(error);
}

export function awaitStragglers({ consumer, timing }: Run, tasks: readonly Task[]): Promise<void> {
  const lanes = tasks.map((task) => laneName(task, consumer.ordering));
  return consumer.stragglers.waitFor(lanes, atMost(timing.handlers, timing.graceMs));
}
