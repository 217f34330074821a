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
export interface Caller {
  /** False if `result` is no promise. Otherwise the listener hears of it, once. */
  waitsFor(call: Call, result: unknown, batch?: readonly Task[]): boolean;
}

export function createCaller(run: Run, listener: Listener): Caller {
  let call: Call | undefined;
  let running: Promise<unknown>;
  let tasks: readonly Task[] | undefined;
  let giveUp: (reason: unknown) => void;
  let ears: Listener | undefined;

  /** One set of callbacks serves every call, until one is given up: what that does later must go unheard. */
  function listen(): Listener {
    // Through a promise, so that the worker goes on in its own async context and not the timer's.
    new Promise((resolve) => {
      giveUp = resolve;
    }).then(listener.rejected);
    const own: Listener = {
      resolved() {
        if (ears !== own) return;
        call = undefined;
        listener.resolved();
      },
      rejected(error) {
        if (ears !== own) return;
        call = undefined;
        listener.rejected(error);
      },
    };
    return own;
  }

  const watched: Watched = {
    expiresAt: () => call?.expiresAt,
    expire(overdue) {
      const expired = call as Call;
      call = undefined;
      ears = undefined;
      const { stragglers, ordering } = run.consumer;
      stragglers.add(
        (tasks ?? [expired.task]).map((task) => laneName(task, ordering)),
        running,
      );
      giveUp(expired.abandon(overdue));
    },
  };

  return {
    waitsFor(next, result, batch) {
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return false;
      if (!running) run.watchdog.watch(watched);
      call = next;
      tasks = batch;
      running = Promise.resolve(result);
      ears ??= listen();
      running.then(ears.resolved, ears.rejected);
      run.watchdog.checkBy(next.expiresAt);
      return true;
    },
  };
}
