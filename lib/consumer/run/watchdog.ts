import type { Timing } from '../timing.ts';
import type { HandlerCall } from './handler-call.ts';

/** Makes one handler call at a time. */
export interface Worker {
  call: HandlerCall | undefined;
}

/**
 * Gives up the workers' calls when their time is over, and returns the function that stops it. One timer serves them
 * all, since a timer each would cost more than decoding the record. No new call can be due before its next look.
 */
export function startWatchdog(workers: readonly Worker[], { timeoutMs, handlers }: Timing): () => void {
  let timer: NodeJS.Timeout;
  (function look(): void {
    let waitMs = Math.min(timeoutMs, handlers.at - Date.now());
    for (const { call } of workers) {
      if (call?.remainingMs() === 0) call.abandon();
      else if (call) waitMs = Math.min(waitMs, call.remainingMs());
    }
    timer = setTimeout(look, Math.max(1, waitMs));
  })();
  return () => clearTimeout(timer);
}
