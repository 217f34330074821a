import type { Order } from './topics.ts';

/** Stands in for a payment provider. It is down until the time in an order's `simulateOutageUntil` (epoch ms). */
export async function charge(order: Order): Promise<void> {
  if (Date.now() < Number(order.simulateOutageUntil))
    throw new Error('The payment provider is down (simulated).');
}
