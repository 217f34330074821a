import { expect, it } from 'vitest';
import { checkLedger } from '../../chaos/ledger.ts';

const at = (...offsets) => offsets.map((offset) => ({ partition: 0, offset }));
const record = (offset, rest = {}) => ({
  id: `r${offset}`,
  key: 'k',
  value: `v${offset}`,
  partition: 0,
  offset,
  ...rest,
});
const queued = { id: 'q', key: 'k', value: 'v', status: 'queued' };
const log = [record(0), record(1), record(2)];
const posted = log.map((entry) => ({ ...entry, status: 'written' }));
const group = (rest = {}) => [{ name: 'g', keepsKeyOrder: true, handled: at(0, 1, 2), held: [], ...rest }];
const copyOfQueued = (offset) => record(offset, { id: 'q', value: 'v' });

it.each([
  ['a clean run', {}, { accepted: 3 }],
  ['a redelivery', { groups: group({ handled: at(0, 1, 0, 1, 2) }) }, { redelivered: 2 }],
  ['a record held as a letter', { groups: group({ handled: at(0, 1), held: at(2) }) }, { held: 1 }],
  ['a record still queued', { posted: [...posted, queued], queued: ['q'] }, { accepted: 4 }],
  [
    'a record with no answer that is nowhere',
    { posted: [...posted, { ...queued, status: 'unknown' }] },
    { accepted: 3 },
  ],
  [
    'a queued record that replay wrote again',
    { posted: [queued], log: [copyOfQueued(0), copyOfQueued(1)] },
    { rewrittenByReplay: 1 },
  ],
  ['a written record that is not in the log', { log: log.slice(0, 2) }, { lost: 1 }],
  ['a queued record that is nowhere', { posted: [...posted, queued] }, { lost: 1 }],
  ['changed bytes', { log: [record(0), record(1), record(2, { value: 'x' })] }, { lost: 1 }],
  ['a wrong offset in the answer', { posted: [{ ...posted[0], offset: 1 }] }, { lost: 1 }],
  ['a record that a group dropped', { groups: group({ handled: at(0, 1) }) }, { lost: 1 }],
  ['a second copy', { log: [...log, record(3, { id: 'r2', value: 'v2' })] }, { duplicated: 1 }],
  ['overtaking', { groups: group({ handled: at(1, 0, 1, 2) }) }, { reordered: 1 }],
  ['overtaking a held record', { groups: group({ handled: at(1, 2), held: at(0) }) }, { reordered: 2 }],
  [
    'overtaking where the policy allows it',
    { groups: group({ handled: at(2, 1, 0), keepsKeyOrder: false }) },
    {},
  ],
])('judges %s', (_, change, expected) => {
  const verdict = checkLedger({ posted, log, queued: [], groups: group(), ...change } as any);
  expect(verdict).toMatchObject({ lost: 0, duplicated: 0, reordered: 0, ...expected });
  expect(verdict.findings).toHaveLength(verdict.lost + verdict.duplicated + verdict.reordered);
});
