import type { Deadline } from '../../runtime/deadline.ts';
import { defineService } from '../../runtime/environment.ts';

/**
 * `claimed`: the caller has the id. `busy`: someone else has it, and may yet fail. Otherwise it has been handled,
 * with the fingerprint that was given for it, if any.
 */
export type Claim = 'claimed' | 'busy' | { readonly fingerprint: string | undefined };

/** Remembers which ids are being handled, and which have been. */
export interface DedupeStore {
  claim(id: string, leaseMs: number, deadline: Deadline): Promise<Claim>;
  complete(id: string, fingerprint: string | undefined, deadline: Deadline): Promise<void>;
  release(id: string, deadline: Deadline): Promise<void>;
}

export const dedupeStoreService = defineService<DedupeStore>('dedupeStore');
