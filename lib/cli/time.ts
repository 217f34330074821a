import { parseIsoTime } from '../runtime/iso-time.ts';
import { UsageError } from './command.ts';

const unitMs: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function durationMs(text: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
  return unit ? Math.round(Number(amount) * (unitMs[unit] as number)) : undefined;
}

export function parseDuration(flag: string, text: string): number {
  const ms = durationMs(text);
  if (!ms) throw new UsageError(`${flag} takes a duration such as 500ms, 30s or 5m, not "${text}".`);
  return ms;
}

/** An age such as `2h`, or an ISO 8601 time. One with no zone is refused, since a wrong guess moves it by hours. */
export function parseTime(flag: string, text: string, otherForms = ''): Date {
  const age = durationMs(text);
  if (age !== undefined) return new Date(Math.max(0, Date.now() - age));
  if (parseIsoTime(text) >= 0) return new Date(text);
  throw new UsageError(
    `${flag} takes ${otherForms}an age such as 15m, 2h or 3d, or a time with its zone such as 2027-01-31T09:00Z, not "${text}".`,
  );
}
