import type { Logger } from '@aws-lambda-powertools/logger';
import { configError, type KitError } from '../errors.ts';
import type { Topic } from '../topic/topic.ts';
import { outOfTimeError, timeoutError } from './errors.ts';
import type { Publication, PublishInput } from './publish.ts';
import { recordLogger } from './record-logger.ts';
import type { Run } from './run.ts';
import type { Task } from './task.ts';
import { eventIdOfWire } from './wire.ts';

/** One call of the user's handler. It makes a logger, a signal or an outbox only when asked for one. */
export class Call {
  readonly run: Run;
  /** The first record, for a batch. */
  readonly task: Task;
  expiresAt: number;
  /** Set when the call ended through no fault of its record. */
  stall: KitError | undefined;
  /** The call was given up, and its code may still be running. */
  abandoned = false;
  outbox: Map<Task, Publication[]> | undefined;
  #ended = false;
  #reason: KitError | undefined;
  #controller: AbortController | undefined;
  #logger: Logger | undefined;
  #leaves: Set<() => void> | undefined;
  #waiting = 0;
  #savedMs = 0;

  constructor(run: Run, task: Task, now: number) {
    this.run = run;
    this.task = task;
    this.expiresAt = now + run.timing.timeoutMs;
  }

  end(): this {
    this.#ended = true;
    return this;
  }

  /** Gives the reason. */
  abandon(overdue: boolean): KitError {
    this.abandoned = true;
    this.#reason = overdue ? timeoutError(this.run.timing.timeoutMs) : outOfTimeError();
    if (!overdue) this.stall = this.#reason;
    this.#controller?.abort(this.#reason);
    // Slots held by calls that never end would starve every later record.
    for (const leave of this.#leaves ?? []) leave();
    return this.#reason;
  }

  restartClock(): void {
    if (this.expiresAt === Infinity) this.#savedMs = this.run.timing.timeoutMs;
    else this.expiresAt = Date.now() + this.run.timing.timeoutMs;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  get logger(): Logger {
    this.#logger ??= recordLogger(coordinatesOf(this.task));
    return this.#logger;
  }

  remainingMs(): number {
    return Math.max(0, Math.floor(Math.min(this.expiresAt, this.run.timing.handlers.at) - Date.now()));
  }

  publish(cause: Task, topic: Topic, input: PublishInput<Topic>): void {
    if (this.#ended || this.abandoned) {
      // Throwing here would most likely be an unhandled rejection, which ends the process.
      this.logger.error(
        'publish was called after its handler had ended or timed out, so nothing was written',
      );
      return;
    }
    this.outbox ??= new Map();
    const publications = this.outbox.get(cause) ?? [];
    publications.push({ topic, records: Array.isArray(input) ? [...input] : [input] });
    this.outbox.set(cause, publications);
  }

  async limit<Result>(name: string, work: () => Result | PromiseLike<Result>): Promise<Result> {
    const { limiters } = this.run.consumer;
    const limiter = limiters.get(name);
    if (!limiter) {
      this.stall = configError(`There is no limiter "${name}". Add it to the consumer's limiters option.`);
      throw this.stall;
    }
    this.#leaves ??= new Set();
    const leaves = this.#leaves;
    this.#waiting++;
    this.#updateClock();
    const leave = await new Promise<() => void>((resolve) => limiter.enter(resolve));
    this.#waiting--;
    leaves.add(leave);
    this.#updateClock();
    try {
      if (this.#reason) throw this.#reason;
      return await work();
    } finally {
      leaves.delete(leave);
      leave();
      this.#updateClock();
    }
  }

  /** The clock stops while the call only waits for a limiter. */
  #updateClock(): void {
    const stop = this.#waiting > 0 && this.#leaves?.size === 0;
    if (stop === (this.expiresAt === Infinity)) return;
    if (stop) this.#savedMs = this.expiresAt - Date.now();
    this.expiresAt = stop ? Infinity : Date.now() + this.#savedMs;
    this.run.watchdog.checkBy(this.expiresAt);
  }
}

export function coordinatesOf({ wire }: Task): Record<string, string | number> {
  return { topic: wire.topic, partition: wire.partition, offset: wire.offset, eventId: eventIdOfWire(wire) };
}
