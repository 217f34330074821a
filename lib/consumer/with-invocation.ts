import type { LambdaContext } from '../runtime/deadline.ts';
import { addCountMetrics, type Invocation, noCounts } from './invocation.ts';
import { Breaker } from './recovery/breaker.ts';
import { publishErrorEvents } from './settle/error-events.ts';
import type { Consumer } from './setup.ts';
import { planTime } from './timing.ts';

/** Runs `work` for a batch or a `command`. Its error events and its metrics follow, whether or not it succeeds. */
export async function withInvocation<T>(
  consumer: Consumer,
  context: LambdaContext,
  work: (invocation: Invocation) => Promise<T>,
  command?: { readonly budgetMs?: number | undefined },
): Promise<T> {
  const timing = planTime(context, consumer.options.timeoutMs, command?.budgetMs);
  const parking = consumer.parking && { ...consumer.parking, deadline: timing.writes };
  const breaker = consumer.recovery && parking && new Breaker(consumer.recovery, parking, timing);
  const [replayed, counts] = [command !== undefined, noCounts()];
  const invocation = { consumer, timing, replayed, parking, breaker, counts, letters: [], givenUp: [] };
  try {
    return await work(invocation);
  } finally {
    if (invocation.givenUp.length > 0) await publishErrorEvents(invocation);
    addCountMetrics(counts);
  }
}
