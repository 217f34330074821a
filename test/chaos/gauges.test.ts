import { expect, it } from 'vitest';
import { growthOf } from '../../chaos/gauges.ts';

const steady = {
  producerMb: 100,
  consumerMb: 120,
  replayMb: 200,
  sockets: 12,
  tableItems: 60,
  messages: 40,
  objects: 3,
};
const samples = (change: (index: number) => object) =>
  Array.from({ length: 90 }, (_, index) => ({ ...steady, ...change(index) }));

it.each(Object.keys(steady))('finds a steady leak of %s', (name) => {
  expect(growthOf(samples((index) => ({ [name]: steady[name] + 20 * index }))).growing).toEqual([name]);
});

it('takes neither warming up nor a backlog that drains for growth', () => {
  const change = (index) => ({
    consumerMb: Math.min(150, 60 + 4 * index),
    tableItems: index % 10 ? 100 * index : 60,
  });
  expect(growthOf(samples(change))).toMatchObject({ growing: [], thirds: { tableItems: [60, 60, 60] } });
});

it('finds the few items that each round of faults leaves in a table', () => {
  expect(growthOf(samples((index) => ({ tableItems: 3 * index }))).growing).toEqual(['tableItems']);
});
