import { expect, test } from 'vitest';
import { KitError } from '../../lib/errors.ts';
import { retrying, shared } from '../../lib/kafka/retry.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';

test('shared work outlives a caller that leaves, and is aborted when the last one does', async () => {
  const signals: AbortSignal[] = [];
  const join = shared('working', (signal) => new Promise(() => signals.push(signal)));
  const patient = new AbortController();
  const hurried = join(deadlineIn(20));
  const waiting = join(deadlineIn(60_000, patient.signal));

  await expect(hurried).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  expect(signals.map((signal) => signal.aborted)).toEqual([false]);
  patient.abort();
  await expect(waiting).rejects.toMatchObject({ code: 'ABORTED' });
  expect(signals.map((signal) => signal.aborted)).toEqual([true]);
});

test('a failure of shared work is not kept', async () => {
  let runs = 0;
  const join = shared('working', async () => (++runs === 1 ? Promise.reject(new Error('first')) : runs));
  await expect(join(deadlineIn(60_000))).rejects.toThrow('first');
  expect(await join(deadlineIn(60_000))).toBe(2);
});

test('retries end at a lasting error, or at the deadline with the step that kept failing', async () => {
  const passing = new KitError('TLS_FAILED', 'No handshake.', { retriable: true });
  const lasting = new KitError('UNKNOWN_TOPIC', 'Gone.');
  const errors = [lasting, passing];
  await expect(retrying(deadlineIn(60_000), 'asking', () => Promise.reject(errors.pop()))).rejects.toBe(
    lasting,
  );
  await expect(retrying(deadlineIn(200), 'asking', () => Promise.reject(passing))).rejects.toMatchObject({
    code: 'TLS_FAILED',
    message: 'Ran out of time while asking. No handshake.',
  });
});
