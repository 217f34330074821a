import { randomUUID } from 'node:crypto';
import { type Deadline, remainingMs } from '../../runtime/deadline.ts';
import { clockNow } from '../../runtime/environment.ts';
import { isParkedIn, type Key, type KeyState, type StoredKey, updateKey } from '../parking/key-state.ts';
import type { Parking } from '../parking/table.ts';

export interface LeaseRequest {
  readonly parking: Parking;
  readonly key: StoredKey;
  /** Names the invocation. Default: a new id. */
  readonly owner?: string | undefined;
  /** Invocations that are known to have died, so their leases need not run out first. */
  readonly dead?: readonly string[] | undefined;
}

/** A parked key as one drain sees it. While the drain holds the lease, no other can change the head of its queue. */
export class Lease {
  /** As last seen. */
  key: Key;
  readonly #request: LeaseRequest;
  readonly #owner: string;

  constructor(request: LeaseRequest) {
    this.key = request.key;
    this.#request = request;
    this.#owner = request.owner ?? randomUUID();
  }

  /** Read it only while the lease is `held`. */
  get state(): KeyState {
    return this.key.state as KeyState;
  }

  get held(): boolean {
    return this.#holds(this.key.state);
  }

  /** A lease that was never given back counts as a crash. */
  async take(until: Deadline): Promise<void> {
    const { parking, key, dead } = this.#request;
    this.key = await updateKey(parking, key, (state) => {
      if (!isParkedIn(state, key.state.queue)) return undefined;
      const { lease: earlier, crashes = 0 } = state;
      if (earlier && earlier.until >= clockNow() && !dead?.includes(earlier.owner)) return undefined;
      const lease = { owner: this.#owner, until: Math.ceil(clockNow() + remainingMs(until)) };
      return { ...state, lease, crashes: crashes + Number(!!earlier) || undefined };
    });
  }

  /** Lays `change` over the state, unless the lease is lost. A function may be applied to its own result. */
  async update(
    change: Partial<KeyState> | ((state: KeyState) => Partial<KeyState> | undefined),
    parking = this.#request.parking,
  ): Promise<void> {
    this.key = await updateKey(parking, this.key, (state) => {
      const changes = this.#holds(state) && (typeof change === 'function' ? change(state) : change);
      return state && changes ? { ...state, ...changes } : undefined;
    });
  }

  #holds(state: KeyState | undefined): state is KeyState {
    return isParkedIn(state, this.#request.key.state.queue) && state.lease?.owner === this.#owner;
  }
}
