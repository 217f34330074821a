/** A worker whose handler call may have to be given up. */
export interface Watched {
  /** Epoch milliseconds; Infinity while the call's clock is stopped, and undefined if there is no call. */
  expiresAt(): number | undefined;
  /** `overdue`: the call had all its own time, rather than meeting the end of the invocation. */
  expire(overdue: boolean): void;
}

export interface Watchdog {
  watch(worker: Watched): void;
  /** Makes sure of a check by then. */
  checkBy(at: number): void;
  stop(): void;
}

/** One timer for all of an invocation's calls, since a timer each would cost more than decoding the record. */
export function createWatchdog(endsAt: number): Watchdog {
  const workers: Watched[] = [];
  let timer: NodeJS.Timeout | undefined;
  let nextCheck = Infinity;

  function checkBy(at: number): void {
    const due = Math.min(at, endsAt);
    if (due >= nextCheck) return;
    clearTimeout(timer);
    nextCheck = due;
    timer = setTimeout(check, Math.max(1, Math.ceil(due - Date.now())));
  }

  function check(): void {
    nextCheck = Infinity;
    const now = Date.now();
    for (const worker of workers) {
      const at = worker.expiresAt();
      if (at === undefined) continue;
      if (Math.min(at, endsAt) <= now) worker.expire(at <= endsAt);
      else checkBy(at);
    }
  }

  return {
    watch: (worker) => void workers.push(worker),
    checkBy,
    stop() {
      clearTimeout(timer);
      nextCheck = -Infinity;
      // The first run is kept for ever by `keepWarm`, and its workers lead to the whole event.
      workers.length = 0;
    },
  };
}
