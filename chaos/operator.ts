// What a person would do: replay the letters of each consumer that has no recovery.
import { setTimeout as sleep } from 'node:timers/promises';
import { invokeForResult, type LocalFunction } from '../lib/local/functions/function.ts';
import type { LettersReport } from '../lib/replay/request.ts';
import type { StatusReport } from '../lib/replay/status.ts';
import { groups } from './app/groups.ts';

const sources = groups.filter(({ recovery }) => !recovery).map(({ name }) => name);

/** With the defaults. A run that is killed has no report. */
const replayOf = (replay: LocalFunction, source: string): Promise<LettersReport | undefined> =>
  invokeForResult<LettersReport>(replay, { source }).catch(() => undefined);

/** Replay races with the consumers throughout, and suffers the same faults. */
export async function keepReplaying(replay: LocalFunction, calm: AbortSignal): Promise<void> {
  await Promise.all(
    sources.map(async (source) => {
      while (!calm.aborted) {
        await replayOf(replay, source);
        await sleep(2000, undefined, { signal: calm }).catch(() => {});
      }
    }),
  );
}

/** Replays each source once, and says in words what shows that there may be more to do. */
export async function replayOnce(replay: LocalFunction): Promise<string[]> {
  const signs = sources.map(async (source) => {
    const report = await replayOf(replay, source);
    if (!report) return [`${source}'s replay failed`];
    const counts = (['replayed', 'deferred', 'hidden'] as const).filter((count) => report[count] > 0);
    return [
      ...counts.map(
        (count) => `${source} ${count} ${report[count]} of ${report.replayed + report.remaining}`,
      ),
      ...(report.complete ? [] : [`${source} stopped by ${report.stoppedBy}`]),
      ...report.problems.map(({ message }) => message),
    ];
  });
  return (await Promise.all(signs)).flat();
}

/** Records that recovery has yet to retry, and records behind a failed one, which a replay's report does not count. */
export async function countWaiting(replay: LocalFunction): Promise<{ retrying: number; waiting: number }> {
  const report = await invokeForResult<StatusReport>(replay, { action: 'status' });
  const sum = (count: 'retrying' | 'waiting'): number =>
    report.sources.reduce((all, { consumer }) => all + (consumer?.[count] ?? 0), 0);
  return { retrying: sum('retrying'), waiting: sum('waiting') };
}
