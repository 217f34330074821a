import { readOutputs } from '../../cdk/outputs.ts';
import { KitError } from '../../errors.ts';
import { structuredLog } from '../describe.ts';
import { invokeForResult } from '../functions/function.ts';
import { type LocalRunOptions, startLocalRun } from '../run.ts';
import { chargedOrder, isWorthShowing, type TourPipeline } from './tour.ts';

/** The synthesized app, on a real broker. */
export async function pipelineOnKafka(options: LocalRunOptions): Promise<TourPipeline> {
  const charged: string[] = [];
  const run = await startLocalRun({
    ...options,
    report(event) {
      const entry = event.type === 'log' ? structuredLog(event.text) : undefined;
      charged.push(...chargedOrder(entry));
      if (isWorthShowing(entry)) options.report?.(event);
    },
  });
  try {
    const { producers, replays } = readOutputs(run.outputs);
    const url = producers.find((producer) => producer.topics.includes('orders'))?.url;
    const replay = run.functions.get(replays[0]?.functionName ?? '');
    if (!url?.startsWith('http://127.0.0.1:') || !replay) {
      const message =
        'The tour needs an HttpProducer for the topic "orders", and a DeadLetterReplay. Run any other app with "msk-kit dev".';
      throw new KitError('LOCAL_RUN_FAILED', message);
    }
    return {
      async post(body) {
        const headers = { 'content-type': 'application/json' };
        const response = await fetch(`${url}/topics/orders`, {
          method: 'POST',
          headers,
          body,
          signal: options.signal,
        });
        return { status: response.status, body: await response.text() };
      },
      replay: (request) => invokeForResult(replay, request),
      charged: () => charged,
      problem: () => [...run.mappings.values()].find((mapping) => mapping.problem)?.problem,
      stop: run.stop,
    };
  } catch (error) {
    await run.stop();
    throw error;
  }
}
