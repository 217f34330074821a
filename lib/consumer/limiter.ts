export interface Limiter {
  /** Calls `start` with the function that frees the slot: at once if one is free, else in turn. */
  enter(start: (leave: () => void) => void): void;
}

export function createLimiter(slots: number): Limiter {
  let free = slots;
  let waiting: ((leave: () => void) => void)[] = [];
  let served = 0;

  function grant(start: (leave: () => void) => void): void {
    let left = false;
    start(() => {
      if (left) return;
      left = true;
      const next = waiting[served];
      if (!next) return void free++;
      if (++served * 2 >= waiting.length) [waiting, served] = [waiting.slice(served), 0];
      // Later, so that a long line of cancelled waiters cannot overflow the stack.
      queueMicrotask(() => grant(next));
    });
  }

  return {
    enter(start) {
      if (free === 0) return void waiting.push(start);
      free--;
      grant(start);
    },
  };
}

export async function withSlot<T>(limiter: Limiter, work: () => Promise<T>): Promise<T> {
  const leave = await new Promise<() => void>((resolve) => limiter.enter(resolve));
  return work().finally(leave);
}
