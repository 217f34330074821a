import type { Call } from './call.ts';
import type { Run } from './run.ts';
import { laneName, type Task } from './task.ts';
import type { Watched } from './watchdog.ts';

export interface Listener {
  resolved(): void;
  /** Also when the call's time is up. */
  rejected(error: unknown): void;
}

/** Waits for one handler call at a time, and no longer than the call may take. */
export class Caller implements Watched {
  readonly #run: Run;
  readonly #listener: Listener;
  #call: Call | undefined;
  #running: Promise<unknown> | undefined;
  #tasks: readonly Task[] | undefined;
  #giveUp!: (reason: unknown) => void;
  #ears: Listener | undefined;

  constructor(run: Run, listener: Listener) {
    this.#run = run;
    this.#listener = listener;
  }

  /** False if `result` is no promise. Otherwise the listener hears of it, once. */
  waitsFor(call: Call, result: unknown, batch?: readonly Task[]): boolean {
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return false;
    const { watchdog } = this.#run;
    if (!this.#running) watchdog.watch(this);
    this.#call = call;
    this.#tasks = batch;
    this.#running = Promise.resolve(result);
    this.#ears ??= this.#listen();
    this.#running.then(this.#ears.resolved, this.#ears.rejected);
    watchdog.checkBy(call.expiresAt);
    return true;
  }

  expiresAt(): number | undefined {
    return this.#call?.expiresAt;
  }

  expire(overdue: boolean): void {
    const expired = this.#call as Call;
    this.#call = undefined;
    this.#ears = undefined;
    const { stragglers, ordering } = this.#run.consumer;
    stragglers.add(
      (this.#tasks ?? [expired.task]).map((task) => laneName(task, ordering)),
      this.#running as Promise<unknown>,
    );
    this.#giveUp(expired.abandon(overdue));
  }

  /** One set of callbacks serves every call, until one is given up: what that does later must go unheard. */
  #listen(): Listener {
    // Through a promise, so that the worker goes on in its own async context and not the timer's.
    new Promise((resolve) => {
      this.#giveUp = resolve;
    }).then((reason) => this.#listener.rejected(reason));
    const own: Listener = {
      resolved: () => {
        if (this.#ears !== own) return;
        this.#call = undefined;
        this.#listener.resolved();
      },
      rejected: (error) => {
        if (this.#ears !== own) return;
        this.#call = undefined;
        this.#listener.rejected(error);
      },
    };
    return own;
  }
}
