import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { deadlineIn, invocationDeadline, pause, remainingMs, within } from '../../lib/runtime/deadline.ts';
import { lambdaContext } from '../support/lambda-context.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

it('gives up on work that ignores its signal', async () => {
  let signal;
  const waiting = within(deadlineIn(100), 'waiting', (given) => {
    signal = given;
    return new Promise(() => {});
  }).catch((error) => error);
  await vi.advanceTimersByTimeAsync(100);
  expect(await waiting).toMatchObject({ code: 'DEADLINE_EXCEEDED', retriable: true });
  expect(signal.aborted).toBe(true);
});

it("follows the caller's signal, and starts nothing after it", async () => {
  const caller = new AbortController();
  const deadline = deadlineIn(Infinity, caller.signal);
  const waiting = within(deadline, 'waiting', () => new Promise(() => {}));
  caller.abort();
  await expect(waiting).rejects.toMatchObject({ code: 'ABORTED' });
  const work = vi.fn();
  await expect(within(deadline, 'starting', work)).rejects.toMatchObject({ code: 'ABORTED' });
  expect(work).not.toHaveBeenCalled();
});

it('leaves no timer behind', async () => {
  expect(await within(deadlineIn(100), 'working', async () => 7)).toBe(7);
  expect(vi.getTimerCount()).toBe(0);
});

it('cuts a pause short at the deadline', async () => {
  const woke = vi.fn();
  pause(1000, deadlineIn(10)).then(woke);
  await vi.advanceTimersByTimeAsync(10);
  expect(woke).toHaveBeenCalled();
});

it('keeps most of a short invocation', () => {
  expect(remainingMs(invocationDeadline(lambdaContext(10_000), 500))).toBe(9500);
  expect(remainingMs(invocationDeadline(lambdaContext(400), 500))).toBe(300);
});
