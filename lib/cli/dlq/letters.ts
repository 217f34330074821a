import { errorGroupName } from '../../replay/error-group.ts';
import type {
  ErrorGroup,
  LetterStatus,
  LetterSummary,
  LettersReport,
  LettersRequest,
  SourceProblem,
} from '../../replay/request.ts';
import type { Output } from '../command.ts';
import { plural } from '../terminal.ts';
import type { ReplayFunction } from './replay-function.ts';

export const statuses = [
  'matched',
  'replayed',
  'discarded',
  'failed',
  'exhausted',
  'deferred',
  'unreadable',
] as const satisfies readonly LetterStatus[];

/** The sum of every page of every replay function. */
export interface Totals extends Record<LetterStatus | 'scanned' | 'remaining' | 'hidden', number> {
  /** False after a limit, an error or Ctrl-C. */
  complete: boolean;
  /** Whether `letters` leaves some out. */
  truncated: boolean;
  groups: ErrorGroup[];
  letters: LetterSummary[];
  problems: SourceProblem[];
}

const mostLetters = 10_000;
const heartbeatMs = 1000;

function addPage(totals: Totals, page: LettersReport): void {
  for (const count of [...statuses, 'scanned'] as const) totals[count] += page[count];
  const groups = new Map(totals.groups.map((group) => [errorGroupName(group), group]));
  for (const group of page.groups) {
    const before = groups.get(errorGroupName(group));
    groups.set(errorGroupName(group), before ? { ...before, count: before.count + group.count } : group);
  }
  totals.groups = [...groups.values()].sort((a, b) => b.count - a.count);
  const room = mostLetters - totals.letters.length;
  totals.letters = totals.letters.concat(page.letters.slice(0, room));
  totals.truncated ||= page.truncated || page.letters.length > room;
  const isNew = (problem: SourceProblem): boolean =>
    !totals.problems.some(({ source, message }) => source === problem.source && message === problem.message);
  totals.problems.push(...page.problems.filter(isNew));
}

/** Follows the pages until the run is done. On Ctrl-C it lets the current page end, then releases the letters held. */
export async function runLetters(
  functions: readonly ReplayFunction[],
  request: LettersRequest,
  { output, signal }: { readonly output: Output; readonly signal: AbortSignal },
): Promise<Totals> {
  const counts = Object.fromEntries(statuses.map((status) => [status, 0])) as Record<LetterStatus, number>;
  const lists = { groups: [], letters: [], problems: [] };
  const totals: Totals = {
    ...counts,
    scanned: 0,
    remaining: 0,
    hidden: 0,
    complete: true,
    truncated: false,
    ...lists,
  };
  const limit = 'limit' in request ? request.limit : undefined;

  async function follow(replay: ReplayFunction): Promise<void> {
    const left =
      limit === undefined
        ? undefined
        : limit - totals.matched - totals.replayed - totals.discarded - totals.failed;
    let cursor: string | undefined;
    let page: LettersReport | undefined;
    try {
      while (left !== 0 && !signal.aborted && (!page || cursor)) {
        page = await replay.invoke<LettersReport>({
          ...request,
          ...(left && { limit: left }),
          paginate: true,
          cursor,
        });
        cursor = page.cursor;
        addPage(totals, page);
      }
    } catch (error) {
      // With pages behind it, what they did must still be reported.
      if (totals.scanned === 0 && !page) throw error;
      totals.problems.push({ source: replay.name, message: (error as Error).message });
    }
    if (cursor) {
      await replay.invoke({ action: 'cancel', cursor }).catch((error: Error) => {
        const message = `The letters that were looked at stay hidden for up to an hour. ${error.message}`;
        totals.problems.push({ source: replay.name, message });
      });
    }
    totals.remaining += page?.remaining ?? 0;
    totals.hidden += page?.hidden ?? 0;
    totals.complete &&= page?.complete ?? false;
  }

  const startedAt = Date.now();
  const heartbeat = setInterval(() => {
    const soFar = totals.scanned > 0 ? `; ${plural(totals.scanned, 'letter')} so far` : '';
    output.progress(
      `The replay function has run for ${Math.round((Date.now() - startedAt) / 1000)} s${soFar}`,
    );
  }, heartbeatMs);
  const explainWait = (): void =>
    output.note('Stopping when the current invocation ends. Press Ctrl-C again to leave it running.');
  signal.addEventListener('abort', explainWait);
  try {
    for (const replay of functions) await follow(replay);
    return totals;
  } finally {
    clearInterval(heartbeat);
    signal.removeEventListener('abort', explainWait);
  }
}
