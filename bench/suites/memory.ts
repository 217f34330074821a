import { type BenchFunction, exampleFunctions, invoke, lambdaHeap, saveEvent } from '../functions.ts';
import { type Bench, type Figures, requireSame } from '../harness.ts';
import { httpEvent, kafkaEvent, order } from '../workloads.ts';

const payloadLimit = 6 * 1024 * 1024;

/** The largest event of that shape that Lambda would deliver. */
function largest(build: (size: number) => object, guess: number): object {
  let size = Math.floor((guess * payloadLimit) / JSON.stringify(build(guess)).length);
  while (JSON.stringify(build(size)).length > payloadLimit) size = Math.floor(size * 0.99);
  return build(size);
}

const orders = (count: number, noteSize: number) =>
  Array.from({ length: count }, (_, number) => ({ ...order(number), note: 'n'.repeat(noteSize) }));

/** The peak resident memory of the example's functions over 20 full-size invocations in a row. */
export async function memory(bench: Bench): Promise<Figures> {
  const { producer, consumer } = await exampleFunctions(bench);
  const peak = async (target: BenchFunction, event: object): Promise<number> => {
    const input = { eventFile: saveEvent(bench, event), invocations: 20 };
    const { peakMb, status } = await invoke(bench, target, input, lambdaHeap(256));
    if (target === producer) requireSame('The expected and the actual status', ['200', status]);
    return peakMb;
  };
  return {
    peakMb: {
      requestOfSmallRecords: await peak(
        producer,
        largest((size) => httpEvent(orders(10_000, size)), 1000),
      ),
      requestOfLargeRecords: await peak(
        producer,
        largest((size) => httpEvent(orders(8, size)), 500_000),
      ),
      consumerBatch: await peak(
        consumer,
        largest((records) => kafkaEvent({ records, partitions: 6 }), 5000),
      ),
    },
  };
}
