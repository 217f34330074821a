// Runs one scenario at its size and at ten times that, by turns.
import { writeSync } from 'node:fs';
import { median } from '../statistics.ts';
import { scenarios } from './scenarios.ts';

const { name, rounds, measure } = JSON.parse(process.argv[2] as string);
const { size, prepare } = scenarios[name as keyof typeof scenarios];
const collectGarbage = globalThis.gc as () => void;

async function milliseconds(run: () => Promise<unknown>): Promise<number> {
  collectGarbage();
  const start = performance.now();
  await run();
  return performance.now() - start;
}

/** The most that the run keeps alive at once, buffers included. */
async function liveMegabytes(run: () => Promise<unknown>): Promise<number> {
  let peak = 0;
  const sample = (): void => {
    collectGarbage();
    collectGarbage(); // Buffers found dead by one collection are counted until the next.
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    peak = Math.max(peak, heapUsed + arrayBuffers);
    timer = setTimeout(sample, 50);
  };
  let timer = setTimeout(sample, 10);
  await run();
  sample();
  clearTimeout(timer);
  return peak / 2 ** 20;
}

const take = measure === 'memory' ? liveMegabytes : milliseconds;
const small: number[] = [];
const large: number[] = [];
if (measure === 'time') await (await prepare(size * 10))();
for (let round = 0; round < rounds; round++) {
  small.push(await take(await prepare(size)));
  large.push(await take(await prepare(size * 10)));
}
writeSync(3, JSON.stringify({ size, small: median(small), large: median(large) }));
process.exit(0);
