import type { Logger } from '@aws-lambda-powertools/logger';
import { configError, type KitError } from '../../errors.ts';
import { kitLogger } from '../../runtime/telemetry.ts';
import type { ProcessSpan } from '../../runtime/tracing.ts';
import type { Topic } from '../../topic/topic.ts';
import { outOfTimeError, timeoutError } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import type { Publication } from '../settle/publish.ts';
import { coordinatesOf, laneName, type Task } from '../task.ts';
import type { ConsumedRecord, PublishInput } from '../types.ts';
import { addStraggler } from './stragglers.ts';
import { traceCall } from './trace-call.ts';

/** The slots of limiters that a call holds and waits for. Its clock stops while it only waits. */
interface Slots {
  readonly held: Set<() => void>;
  awaited: number;
  stoppedAt?: number | undefined;
}

/** One call of the user's handler. It makes a logger, a signal or an outbox only when asked for one. */
export class HandlerCall {
  readonly invocation: Invocation;
  readonly tasks: readonly Task[];
  /** Only with `tracing`. It lasts until the call's follow-up events are written. */
  readonly span: ProcessSpan | undefined;
  /** Set when the call ended through no fault of its records. */
  stall: KitError | undefined;
  /** Why the call was given up. Its code may still be running. */
  abandoned: KitError | undefined;
  outbox: Map<Task, Publication[]> | undefined;
  /** Only with `hooks`. */
  readonly #startedAt: number | undefined;
  #expiresAt: number;
  #ended = false;
  #running: unknown;
  #stopWaiting: ((reason: unknown) => void) | undefined;
  /** How many records `handledThrough` has covered. */
  #marked: number | undefined;
  #indexes: Map<number, number> | undefined;
  #controller: AbortController | undefined;
  #logger: Logger | undefined;
  #slots: Slots | undefined;

  constructor(invocation: Invocation, tasks: readonly Task[], now: number) {
    this.invocation = invocation;
    this.tasks = tasks;
    this.#expiresAt = now + invocation.timing.timeoutMs;
    this.first.firstTryAt ??= now;
    for (const task of tasks) task.attempts++;
    const { tracing, hooks } = invocation.consumer.options;
    this.span = tracing && traceCall(tracing, invocation, tasks);
    this.#startedAt = hooks && performance.now();
  }

  get first(): Task {
    return this.tasks[0] as Task;
  }

  /** Follows the handler's result, but rejects when the call is abandoned. */
  follow(running: PromiseLike<unknown>): Promise<unknown> {
    this.#running = running;
    return new Promise((resolve, reject) => {
      this.#stopWaiting = reject;
      running.then(resolve, reject);
    });
  }

  /** Its record is blamed only if the call had all its own time, rather than meeting the end of the invocation. */
  abandon(): void {
    const { consumer, timing } = this.invocation;
    const overdue = this.#ownMs() < 1 && this.#expiresAt <= timing.handlers.at;
    this.abandoned = overdue ? timeoutError(timing.timeoutMs) : outOfTimeError();
    if (!overdue) this.stall = this.abandoned;
    const lanes = this.tasks.map((task) => laneName(task, consumer.ordering));
    addStraggler(consumer.stragglers, lanes, this.#running);
    this.#stopWaiting?.(this.abandoned);
    this.#controller?.abort(this.abandoned);
    // Slots held by calls that never end would starve every later record.
    for (const free of this.#slots?.held ?? []) if (this.#slots?.held.delete(free)) free();
  }

  /** Gives the number of records, from the first, that the handler has handled. */
  end(failed: boolean): number {
    this.#ended = true;
    if (this.#startedAt !== undefined) {
      const durationMs = performance.now() - this.#startedAt;
      for (const task of this.tasks) task.durationMs = durationMs;
    }
    const count = this.#marked ?? (failed ? 0 : this.tasks.length);
    // Only a call with one record is a try of that record.
    if (this.tasks.length > 1) for (const task of this.tasks.slice(count)) task.attempts--;
    return count;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abandoned) this.#controller.abort(this.abandoned);
    return this.#controller.signal;
  }

  get logger(): Logger {
    this.#logger ??= kitLogger(coordinatesOf(this.first));
    return this.#logger;
  }

  remainingMs(): number {
    return Math.max(0, Math.floor(Math.min(this.#ownMs(), this.invocation.timing.handlers.at - Date.now())));
  }

  indexOf(record: ConsumedRecord): number {
    this.#indexes ??= new Map(this.tasks.map(({ wire }, index) => [wire.offset, index]));
    const index = this.#indexes.get(record?.offset);
    return (
      index ?? this.#misused('handledThrough and publish take one of the records that this call was given.')
    );
  }

  handledThrough(record: ConsumedRecord): void {
    const count = this.indexOf(record) + 1;
    if (count <= (this.#marked ?? 0)) return;
    this.#marked = count;
    this.#expiresAt = (this.#slots?.stoppedAt ?? Date.now()) + this.invocation.timing.timeoutMs;
  }

  publish(cause: Task, topic: Topic, input: PublishInput<Topic>): void {
    if (this.#ended || this.abandoned) {
      // Throwing here would most likely be an unhandled rejection, which ends the process.
      this.logger.error(
        'publish was called after its handler had ended or timed out, so nothing was written',
      );
      return;
    }
    if (this.invocation.consumer.options.publishes?.every(({ name }) => name !== topic?.name))
      this.#misused(
        `The handler published to "${topic?.name}". Add that topic to its definition's publishes.`,
      );
    const publication = { topic, records: Array.isArray(input) ? [...input] : [input] };
    this.outbox ??= new Map();
    if (!this.outbox.get(cause)?.push(publication)) this.outbox.set(cause, [publication]);
  }

  async limit<Result>(name: string, work: () => Result | PromiseLike<Result>): Promise<Result> {
    const limiter =
      this.invocation.consumer.limiters.get(name) ??
      this.#misused(`There is no limiter "${name}". Add it to the consumer's limiters option.`);
    this.#slots ??= { held: new Set(), awaited: 0 };
    const slots = this.#slots;
    this.#setClock(slots, +1);
    const free = await limiter.take();
    slots.held.add(free);
    this.#setClock(slots, -1);
    try {
      if (this.abandoned) throw this.abandoned;
      return await work();
    } finally {
      if (slots.held.delete(free)) free();
      this.#setClock(slots, 0);
    }
  }

  #ownMs(): number {
    return this.#expiresAt - (this.#slots?.stoppedAt ?? Date.now());
  }

  #setClock(slots: Slots, moreAwaited: number): void {
    const now = Date.now();
    this.#expiresAt += now - (slots.stoppedAt ?? now);
    slots.awaited += moreAwaited;
    slots.stoppedAt = slots.awaited > 0 && slots.held.size === 0 ? now : undefined;
  }

  /** A fault in the handler's code blames no record, even if the handler catches it and throws another. */
  #misused(message: string): never {
    this.stall = configError(message);
    throw this.stall;
  }
}
