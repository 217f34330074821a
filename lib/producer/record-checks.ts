/** Why a record's partition or timestamp cannot be written, or undefined if they can. */
export function placementProblem(record: {
  readonly partition?: unknown;
  readonly timestamp?: unknown;
}): string | undefined {
  if (!isAbsentOrCount(record.partition)) return 'The partition must be a whole number, 0 or more.';
  if (!isAbsentOrCount(record.timestamp)) {
    return 'The timestamp must be a valid Date or whole epoch milliseconds, and not before 1970.';
  }
  return undefined;
}

function isAbsentOrCount(value: unknown): boolean {
  return value === undefined || (Number.isSafeInteger(value) && (value as number) >= 0);
}
