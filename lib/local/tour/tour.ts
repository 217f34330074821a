import { setTimeout as sleep } from 'node:timers/promises';
import { KitError, messageOf } from '../../errors.ts';
import type { LettersReport, LettersRequest } from '../../replay/request.ts';

/** The example app, wherever it runs. */
export interface TourPipeline {
  /** Sends a JSON body to `POST /topics/orders`. */
  post(body: string): Promise<{ status: number; body: string }>;
  /** Invokes the replay function. */
  replay(request: LettersRequest): Promise<LettersReport>;
  /** The order id of each "Order charged" line that the consumer has logged. */
  charged(): readonly string[] | Promise<readonly string[]>;
  /** Why no record can reach the consumer, if that is known. */
  problem?(): string | undefined;
  stop(): Promise<void>;
}

/** The order id in a log entry that says "Order charged", else nothing. */
export function chargedOrder(entry: Readonly<Record<string, unknown>> | undefined): string[] {
  return entry?.message === 'Order charged' ? [String(entry.orderId)] : [];
}

/** The tour polls the replay function, and says itself what that finds. */
export function isWorthShowing(entry: Readonly<Record<string, unknown>> | undefined): boolean {
  return !(entry?.action && entry.level === 'INFO');
}

/** What was seen to happen. Each count is of orders. */
export interface TourSummary {
  readonly posted: number;
  readonly written: number;
  readonly charged: number;
  readonly deadLettered: number;
  readonly replayed: number;
  /** The ids of orders that were not charged exactly once. */
  readonly unaccounted: readonly string[];
  /** Why the tour failed. Absent when every order is accounted for. */
  readonly problem?: string | undefined;
}

export interface TourOptions {
  readonly say: (text: string) => void;
  readonly signal: AbortSignal;
  /** How long each step may take. */
  readonly patienceMs: number;
}

interface Order {
  readonly orderId: string;
  readonly customerId: string;
  readonly amountCents: number;
  readonly simulateOutageUntil?: number;
}

const healthyOrders = 5;
/** The next is tried when a busy machine did not reach the order before the outage was over. */
const outageLengthsMs = [2500, 8000, 25_000];

const tourError = (message: string): KitError => new KitError('LOCAL_RUN_FAILED', message);

/** Takes orders through the pipeline, one of them by way of the dead-letter queue. */
export async function runTour(
  pipeline: TourPipeline,
  { say, signal, patienceMs }: TourOptions,
): Promise<TourSummary> {
  const orders: Order[] = [];
  const seen = { written: 0, deadLettered: 0, replayed: 0 };
  const isCharged = async ({ orderId }: Order): Promise<boolean> =>
    (await pipeline.charged()).includes(orderId);

  function newOrder(extra: Partial<Order> = {}): Order {
    const number = orders.length + 1;
    const order = {
      orderId: `o-${number}`,
      customerId: `c-${(orders.length % 3) + 1}`,
      amountCents: 1250 * number,
      ...extra,
    };
    orders.push(order);
    return order;
  }

  async function until<T>(what: string, check: () => Promise<T | false | undefined>): Promise<T> {
    for (const end = Date.now() + patienceMs; Date.now() < end; await sleep(200, undefined, { signal })) {
      const found = await check();
      if (found) return found;
      const problem = pipeline.problem?.();
      if (problem) throw tourError(problem);
    }
    throw tourError(`Waited ${patienceMs / 1000} s for ${what}.`);
  }

  async function post(batch: readonly Order[]): Promise<string[]> {
    const records = batch.map((value) => ({ key: value.customerId, value }));
    const { status, body } = await pipeline.post(JSON.stringify({ records }));
    if (status !== 200) throw tourError(`POST /topics/orders answered ${status}: ${body}`);
    const results: { id: string; partition: number; offset: number }[] = JSON.parse(body).results;
    return results.map(({ id, partition, offset }, index) => {
      seen.written++;
      say(`   ${batch[index]?.orderId} written to partition ${partition}, offset ${offset}`);
      return id;
    });
  }

  const untilCharged = (order: Order): Promise<unknown> =>
    until(`the consumer to log "Order charged" for ${order.orderId}`, () => isCharged(order));

  async function failOne(): Promise<{ order: Order; id: string }> {
    for (const lengthMs of outageLengthsMs) {
      const order = newOrder({ simulateOutageUntil: Date.now() + lengthMs });
      const [id = ''] = await post([order]);
      const outcome = await until(`${order.orderId} to reach the dead-letter queue`, async () => {
        const [letter] = (await pipeline.replay({ action: 'list', filter: { id } })).letters;
        return letter ?? (await isCharged(order));
      });
      if (outcome === true) continue;
      seen.deadLettered++;
      say(
        `   ${order.orderId} is in the dead-letter queue after ${outcome.attempts} attempts: ${outcome.error.message}`,
      );
      return { order, id };
    }
    throw tourError('No order failed. The tour needs lambda/payments.ts to fail until simulateOutageUntil.');
  }

  async function steps(): Promise<void> {
    say(`\n1. Post ${healthyOrders} orders over HTTP`);
    await post(Array.from({ length: healthyOrders }, () => newOrder()));
    for (const order of orders) await untilCharged(order);

    say('\n2. Post one more while the payment provider is down');
    const { order, id } = await failOne();

    say('\n3. Replay it once the provider is back');
    await sleep(Math.max(0, (order.simulateOutageUntil ?? 0) - Date.now() + 10), undefined, { signal });
    const report = await pipeline.replay({ action: 'replay', filter: { id } });
    seen.replayed = report.replayed;
    if (report.replayed !== 1) {
      const reason =
        report.problems[0]?.message ?? report.letters[0]?.error.message ?? 'its letter was not found';
      throw tourError(`${order.orderId} was not replayed: ${reason}`);
    }
    await untilCharged(order);
    const { remaining, problems } = await pipeline.replay({ action: 'list' });
    if (problems[0]) throw tourError(problems[0].message);
    if (remaining > 0) throw tourError(`The dead-letter queues still hold ${remaining} letters.`);
    say(`   ${order.orderId} was replayed to its consumer, and the dead-letter queues are empty`);
  }

  const failure = await steps().then(() => undefined, messageOf);
  signal.throwIfAborted();
  const charges = await Promise.resolve(pipeline.charged()).catch((): string[] => []);
  const ids = orders.map((order) => order.orderId);
  const unaccounted = ids.filter((id) => charges.filter((charged) => charged === id).length !== 1);
  return {
    posted: ids.length,
    charged: ids.filter((id) => charges.includes(id)).length,
    ...seen,
    unaccounted,
    problem:
      failure ?? (unaccounted.length > 0 ? `Charged more than once: ${unaccounted.join(', ')}.` : undefined),
  };
}
