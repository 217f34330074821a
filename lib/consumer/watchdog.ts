/** A handler call that may have to be given up. */
export interface Watched {
  /** Epoch milliseconds, or Infinity while its clock is stopped. */
  readonly expiresAt: number;
  /** `overdue`: it had all its own time, rather than meeting the end of the invocation. */
  expire(overdue: boolean): void;
}

/** Holds the call that one worker is waiting for. */
export interface Slot {
  call: Watched | undefined;
}

export interface Watchdog {
  slot(): Slot;
  /** Makes sure of a check by then. */
  checkBy(at: number): void;
  stop(): void;
}

const longestTimerMs = 2 ** 31 - 1;

/** One timer for all of an invocation's calls, since a timer each would cost more than decoding the record. */
export function createWatchdog(endsAt: number): Watchdog {
  const slots: Slot[] = [];
  let timer: NodeJS.Timeout | undefined;
  let nextCheck = Infinity;

  function checkBy(at: number): void {
    const due = Math.min(at, endsAt);
    if (due >= nextCheck) return;
    clearTimeout(timer);
    nextCheck = due;
    timer = setTimeout(check, Math.min(Math.max(1, Math.ceil(due - Date.now())), longestTimerMs));
  }

  function check(): void {
    nextCheck = Infinity;
    const now = Date.now();
    for (const { call } of slots) {
      if (!call) continue;
      if (Math.min(call.expiresAt, endsAt) <= now) call.expire(call.expiresAt <= endsAt);
      else checkBy(call.expiresAt);
    }
  }

  return {
    slot() {
      const slot = { call: undefined };
      slots.push(slot);
      return slot;
    },
    checkBy,
    stop() {
      clearTimeout(timer);
      nextCheck = -Infinity;
    },
  };
}
