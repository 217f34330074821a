import { encodeEnvelope } from '../../lib/dead-letter/envelope.ts';
import type { Letter } from '../../lib/dead-letter/letter.ts';
import type { Queues } from '../../lib/dead-letter/storage.ts';

/** A queue that makes each letter when it is received and stores none, so that a very long one takes no memory. */
export function generatedQueue(length: number, letterAt: (index: number) => Letter): Queues {
  const sentAt = Date.now() - 60_000;
  let received = 0;
  let deleted = 0;
  const unexpected = () => Promise.reject(new Error('A letter was not replayed.'));
  return {
    async receive() {
      await new Promise(setImmediate);
      return Array.from({ length: Math.min(10, length - received) }, () => {
        const id = String(received);
        return {
          id,
          receipt: id,
          sentAt,
          body: encodeEnvelope({ ...letterAt(received++), failedAt: sentAt }),
        };
      });
    },
    async delete(_url, receipts) {
      deleted += receipts.length;
      return receipts.map(() => undefined);
    },
    depth: async () => ({ visible: length - received, hidden: received - deleted }),
    send: unexpected,
    hide: unexpected,
  };
}
