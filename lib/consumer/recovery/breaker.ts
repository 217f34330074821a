import type { Recovery } from '../../definition/recovery.ts';
import { KitError } from '../../errors.ts';
import { atMost, type Deadline } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { kitLogger } from '../../runtime/telemetry.ts';
import { briefError, hasCode, warnOf } from '../errors.ts';
import { type Item, type ItemKey, type Parking, readBody, replaceItem } from '../parking/table.ts';
import type { Outcome } from '../task.ts';
import type { Timing } from '../timing.ts';
import {
  type BreakerState,
  type Evidence,
  isWidespread,
  type Outage,
  rampedUp,
  withEvidence,
} from './rules.ts';

const version = 1;

const mostMarks = 100;

const breakerKey = ({ group }: Parking): ItemKey => ({ pk: `breaker#${group}`, sk: 'state' });

const noEvidence = (): Evidence => ({
  succeeded: false,
  failures: 0,
  opens: false,
  error: undefined,
  passed: 0,
});

/** A group's breaker as one invocation sees it: the stored state, and what the invocation has seen since. */
export class Breaker {
  readonly recovery: Recovery;
  readonly #parking: Parking;
  readonly #timing: Timing;
  #stored: BreakerState = {};
  #revision: string | undefined;
  #marks: readonly string[] = [];
  #seen = noEvidence();

  constructor(recovery: Recovery, parking: Parking, timing: Timing) {
    this.recovery = recovery;
    this.#parking = parking;
    this.#timing = timing;
  }

  /**
   * One request. Until it has succeeded, the breaker counts as closed. The same request leaves `marks` on the breaker,
   * and the result is those that were there before.
   */
  async read(marks: readonly string[] = []): Promise<readonly string[]> {
    const [{ table }, key] = [this.#parking, breakerKey(this.#parking)];
    const deadline = atMost(this.#timing.handlers, this.#timing.slowMs);
    const item = await (marks.length > 0 ? table.mark(key, marks, deadline) : table.get(key, deadline));
    this.#adopt(item);
    this.#marks = [...new Set([...this.#marks, ...marks])];
    return item?.marks ?? [];
  }

  /** Keeps the item small. A crash whose mark is dropped is found one delivery later. */
  async dropMarks(): Promise<void> {
    if (this.#marks.length <= mostMarks) return;
    this.#marks = [];
    await this.#replace(this.#stored, this.#timing.writes);
  }

  /** While it is, only probes run. */
  get open(): boolean {
    return this.#seen.opens || (this.#stored.outage !== undefined && !this.#seen.succeeded);
  }

  get state(): BreakerState {
    return withEvidence(this.recovery, this.#stored, this.#seen, clockNow());
  }

  /** The most handler calls that the ramp allows at once. */
  get concurrency(): number {
    return rampedUp(this.recovery, this.state, clockNow());
  }

  /** A `stored` record has failed before, so only its success, or an `OutageError`, says anything of the dependency. */
  hear(outcome: Outcome, stored: boolean): void {
    const seen = this.#seen;
    if (outcome.status === 'handled') {
      seen.succeeded = true;
      seen.failures = 0;
    } else if (outcome.status === 'stalled' && outcome.error.code === 'OUTAGE') {
      seen.error = briefError(outcome.error);
      seen.opens ||= !this.open;
    } else if (outcome.status === 'failed' && !stored) {
      // A client that loses its connection can take the process with it.
      if (outcome.permanent && !hasCode(outcome.error, 'HANDLER_CRASHED')) return;
      seen.error = briefError(outcome.error);
      seen.failures++;
      seen.opens ||= !this.open && isWidespread(this.recovery, this.#stored, seen);
    }
  }

  /** Counts records that left Kafka during an outage. */
  passed(count: number): void {
    this.#seen.passed += count;
  }

  /** Why a batch stays in Kafka. Ask only while the breaker is open. */
  heldError(): KitError {
    const { since, error } = this.state.outage as Outage;
    const reason = error.message.replace(/\.$/, '');
    return new KitError(
      'OUTAGE',
      `${reason}. The consumer has been in an outage since ${new Date(since).toISOString()}, and resumes by itself when a probe succeeds.`,
      { retriable: true },
    );
  }

  /** Stores what `change` makes of the latest state. False if it gives undefined, which leaves the state alone. */
  async update(
    change: (state: BreakerState) => BreakerState | undefined,
    deadline: Deadline = this.#timing.writes,
  ): Promise<boolean> {
    for (;;) {
      const before = this.#stored;
      const after = change(before);
      if (!after) return false;
      if (JSON.stringify(after) === JSON.stringify(before)) return true;
      if (!(await this.#replace(after, deadline))) continue;
      logChange(before.outage, after.outage);
      return true;
    }
  }

  /** Shares what this invocation has seen. With a healthy dependency that is no request. Never rejects. */
  async save(): Promise<void> {
    const share = (state: BreakerState) => withEvidence(this.recovery, state, this.#seen, clockNow());
    try {
      await this.update(share, this.#timing.end);
      this.#seen = noEvidence();
    } catch (error) {
      warnOfBreaker(error);
    }
  }

  async #replace(state: BreakerState, deadline: Deadline): Promise<boolean> {
    const fields = { version, body: JSON.stringify(state), revision: this.#revision, marks: this.#marks };
    const parking = { ...this.#parking, deadline };
    const { replaced, stored } = await replaceItem(parking, { ...breakerKey(parking), ...fields });
    this.#adopt(stored);
    return replaced;
  }

  #adopt(item: Item | undefined): void {
    this.#stored = item?.revision ? readBody(item, version) : {};
    this.#revision = item?.revision;
    this.#marks = item?.marks ?? [];
  }
}

export const warnOfBreaker = warnOf("Could not reach the breaker's state");

function logChange(before: Outage | undefined, after: Outage | undefined): void {
  if (after && !before)
    kitLogger().warn('An outage began, so the backlog stays in Kafka', { error: after.error });
  if (before && !after) kitLogger().info('The outage ended', { lastedMs: clockNow() - before.since });
}
