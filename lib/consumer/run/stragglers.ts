import { type Deadline, within } from '../../runtime/deadline.ts';

const mostLanes = 50_000;

/**
 * Handler calls that were given up but have not ended, by lane. JavaScript cannot stop them, and they outlive the
 * invocation, so the next record of the same lane first gives them a moment to end.
 */
export type Stragglers = Map<string, Promise<void>>;

export function addStraggler(stragglers: Stragglers, lanes: readonly string[], call: unknown): void {
  if (stragglers.size > mostLanes) stragglers.clear();
  const forget = (): void => {
    for (const lane of lanes) if (stragglers.get(lane) === ended) stragglers.delete(lane);
  };
  const ended: Promise<void> = Promise.resolve(call).then(forget, forget);
  for (const lane of lanes) stragglers.set(lane, ended);
}

/** Waits for each at most once, so that a call that never ends cannot hold its lane for ever. */
export async function waitForStragglers(
  stragglers: Stragglers,
  lanes: string[],
  deadline: Deadline,
): Promise<void> {
  const running = lanes.flatMap((lane) => stragglers.get(lane) ?? []);
  if (running.length > 0)
    await within(deadline, 'waiting for a handler', () => Promise.all(running)).catch(() => {});
  for (const lane of lanes) stragglers.delete(lane);
}
