import type { Deadline } from '../../runtime/deadline.ts';
import { defineService } from '../../runtime/environment.ts';

/** Remembers which ids are being handled, and which have been. */
export interface DedupeStore {
  /** `claimed`: the caller has the id for `leaseMs`. `busy`: someone else has it, and may yet fail. */
  claim(id: string, leaseMs: number, deadline: Deadline): Promise<'claimed' | 'busy' | 'done'>;
  complete(id: string, deadline: Deadline): Promise<void>;
  release(id: string, deadline: Deadline): Promise<void>;
}

export const dedupeStoreService = defineService<DedupeStore>('dedupeStore');
