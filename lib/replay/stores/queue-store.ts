import { queues } from '../../dead-letter/aws-storage.ts';
import { callWithRetries, chunks, inParallel, sendWithRetries } from '../../dead-letter/batches.ts';
import { deleteObject, getObject, putObject } from '../../dead-letter/objects.ts';
import { longPollSeconds, type QueueMessage } from '../../dead-letter/storage.ts';
import { KitError } from '../../errors.ts';
import { remainingMs } from '../../runtime/deadline.ts';
import { type Store, type StoreContext, statePrefix } from './store.ts';

/** SQS hides about 120,000 messages at most, and then answers as if the queue were empty. */
const mostKept = 100_000;
const mostHidden = 110_000;
const mostReceivers = 4;
const parallelRequests = 32;
const holdSeconds = 3600;

/** How long after its deadline the messages of a run that died come back. */
export const hiddenAfterRunMs = 30_000;

/** The message is visible again already, or gone. */
const staleReceipt = /ReceiptHandleIsInvalid|MessageNotInflight|InvalidParameterValue/;

/** SQS cannot be browsed, so the pass receives every message, hides those that stay, and shows them again at its end. */
export function queueStore(queueUrl: string, bucket: string | undefined, context: StoreContext): Store {
  const { run, deadline } = context;
  const { pages = 0, held = 0 } = context.position;
  const budgetMs = remainingMs(deadline);
  const undecided = new Map<string, string>();
  const kept = new Map<string, string>();
  const recentlyRemoved = new Set<string>();
  const totals = { received: 0, receivingMs: 0, removed: 0 };
  let depthAtStart: { visible: number; hidden: number } | undefined;
  let receivers = 1;
  let ended = false;

  const depth = () =>
    callWithRetries({ action: 'sqs:GetQueueAttributes', resource: queueUrl }, deadline, (attempt) =>
      queues().depth(queueUrl, attempt),
    );
  const pageKey = (page: number): string => `${statePrefix}runs/${run}/${page}.json`;

  /** Notes each receipt as it arrives, so that none is forgotten if another request of the round fails. */
  async function receiveRound(fresh: QueueMessage[]): Promise<number> {
    const hideSeconds = Math.min(43_200, Math.ceil((remainingMs(deadline) + hiddenAfterRunMs) / 1000));
    const startedAt = Date.now();
    const deleteAgain: string[] = [];
    let lastArrival = startedAt;
    let arrived = 0;
    await inParallel(Array.from({ length: receivers }), receivers, async () => {
      const messages = await callWithRetries(
        { action: 'sqs:ReceiveMessage', resource: queueUrl },
        deadline,
        (attempt) => queues().receive(queueUrl, hideSeconds, attempt),
      );
      if (messages.length > 0) lastArrival = Date.now();
      arrived += messages.length;
      for (const message of messages) {
        // SQS may deliver a message twice, and only its latest receipt is sure to work.
        if (recentlyRemoved.has(message.id)) deleteAgain.push(message.receipt);
        else if (kept.has(message.id)) kept.set(message.id, message.receipt);
        else {
          if (!undecided.has(message.id)) fresh.push(message);
          undecided.set(message.id, message.receipt);
        }
      }
    });
    await deleteAll(deleteAgain);
    totals.received += arrived;
    totals.receivingMs += lastArrival - startedAt;
    receivers = Math.min(mostReceivers, 1 + Math.floor(arrived / 10));
    return arrived;
  }

  async function deleteAll(receipts: readonly string[]): Promise<(KitError | undefined)[]> {
    const batches = [...chunks(receipts, 10)];
    const errors: (KitError | undefined)[][] = [];
    await inParallel(batches.entries(), parallelRequests, async ([index, batch]) => {
      const target = { action: 'sqs:DeleteMessage', resource: queueUrl };
      errors[index] = await sendWithRetries(batch, target, deadline, (entries, attempt) =>
        queues().delete(queueUrl, entries, attempt),
      );
    });
    return errors.flat();
  }

  async function hideAll(receipts: Iterable<string>, seconds: number): Promise<void> {
    let failure: KitError | undefined;
    await inParallel(chunks(receipts, 10), parallelRequests, async (batch) => {
      const target = { action: 'sqs:ChangeMessageVisibility', resource: queueUrl };
      const errors = await sendWithRetries(batch, target, deadline, async (entries, attempt) => {
        const reply = await queues().hide(queueUrl, entries, seconds, attempt);
        return reply.map((entry) => (entry && staleReceipt.test(entry.code) ? undefined : entry));
      });
      failure ??= errors.find(Boolean);
    });
    if (!failure) return;
    const message = `Some letters stay hidden until their visibility timeout ends. ${failure.message}`;
    throw new KitError('REPLAY_FAILED', message, { cause: failure });
  }

  async function showEverything(): Promise<void> {
    await hideAll(kept.values(), 0);
    for (let page = 0; bucket && page < pages; page++) {
      const stored = await getObject(bucket, pageKey(page), deadline);
      if (stored === undefined) continue;
      await hideAll(JSON.parse(stored).receipts, 0);
      await deleteObject(bucket, pageKey(page), deadline);
    }
  }

  return {
    async next() {
      depthAtStart ??= await depth();
      const fresh: QueueMessage[] = [];
      ended = false;
      for (let emptyRounds = 0; fresh.length === 0; ) {
        if ((await receiveRound(fresh)) > 0) continue;
        // Even a long poll is now and then empty when the queue is not.
        ended = ++emptyRounds === 3 || (await depth()).visible === 0;
        if (ended) break;
      }
      return fresh.map(({ id, body, sentAt }) => ({ id, body, storedAt: sentAt }));
    },
    keep(id) {
      const receipt = undecided.get(id);
      if (receipt !== undefined) kept.set(id, receipt);
      undecided.delete(id);
    },
    async remove(ids) {
      const errors = await deleteAll(ids.map((id) => undecided.get(id) ?? ''));
      if (recentlyRemoved.size > 20_000) recentlyRemoved.clear();
      for (const [index, id] of ids.entries()) {
        if (errors[index]) continue;
        undecided.delete(id);
        recentlyRemoved.add(id);
        totals.removed++;
      }
      return errors;
    },
    advanced: () => kept.size + totals.removed > 0,
    crowded: () => held + kept.size + undecided.size >= mostHidden,
    full: () => held + kept.size >= mostKept,
    waitingMs: () => (depthAtStart && totals.received >= depthAtStart.visible ? longPollSeconds * 1000 : 0),
    closingMs() {
      // Showing messages again takes as many requests as receiving them did, eight times as many at once.
      const each = totals.receivingMs / Math.max(100, totals.received) / 3;
      return each * (kept.size + undecided.size) + Math.min(each * held, budgetMs / 4);
    },
    async close(continuing) {
      const canContinue = continuing && (bucket !== undefined || kept.size === 0);
      try {
        if (!canContinue) await showEverything();
        else if (bucket && kept.size > 0) {
          const receipts = [...kept.values()];
          await putObject(bucket, pageKey(pages), JSON.stringify({ version: 1, receipts }), deadline).catch(
            async (error) => {
              await showEverything();
              throw error;
            },
          );
          await hideAll(receipts, holdSeconds);
          return { pages: pages + 1, held: held + kept.size };
        }
        return canContinue ? { pages, held } : undefined;
      } finally {
        await hideAll(undecided.values(), 0);
      }
    },
    async count(written) {
      const { visible, hidden } = depthAtStart ?? (await depth());
      const byOthers = Math.max(0, hidden - held);
      const seen = held + kept.size + undecided.size + byOthers;
      // SQS's own counts lag behind deletes, so they only stand in for what the pass did not reach.
      return {
        remaining: ended ? seen : Math.max(seen, visible + hidden + written - totals.removed),
        hidden: byOthers,
      };
    },
  };
}
