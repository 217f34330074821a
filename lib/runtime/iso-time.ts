const timeWithZone = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)$/i;

/** Epoch milliseconds at the start of a `YYYY-MM-DD` day in UTC; NaN if the calendar has no such day. */
export function startOfDay(day: string): number {
  const ms = Date.parse(`${day}T00:00:00Z`);
  // Date.parse would roll 30 February over into March.
  return !Number.isNaN(ms) && new Date(ms).toISOString().startsWith(`${day}T`) ? ms : Number.NaN;
}

/** Epoch milliseconds of an ISO 8601 time; NaN for anything else, and for one with no zone, which would be a guess. */
export function parseIsoTime(text: string): number {
  const day = timeWithZone.exec(text)?.[1];
  return day && !Number.isNaN(startOfDay(day)) ? Date.parse(text) : Number.NaN;
}
