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
  let ears = listen();

  /** One pair of callbacks serves every call, until one is given up: what that does later must go unheard. */
  function listen(): Listener {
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
      ears = listen();
      const { stragglers, ordering } = run.consumer;
      stragglers.add(
        (tasks ?? [expired.task]).map((task) => laneName(task, ordering)),
        running,
      );
      listener.rejected(expired.abandon(overdue));
    },
  };

  return {
    waitsFor(next, result, batch) {
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return false;
      if (!running) run.watchdog.watch(watched);
      call = next;
      tasks = batch;
      running = Promise.resolve(result);
      running.then(ears.resolved, ears.rejected);
      run.watchdog.checkBy(next.expiresAt);
      return true;
    },
  };
}
