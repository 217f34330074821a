import { randomUUID } from 'node:crypto';

/** A JSON number with more digits than a double is sure to keep. The schema decides what it becomes. */
export class LongNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

const manyDigits = /[\d.]{16}/;
const token = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** `JSON.parse`, except that a number of 16 digits or more becomes a `LongNumber`. */
export function parseKeepingDigits(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  if (!manyDigits.test(text)) return parsed;
  const mark = randomUUID();
  const marked = text.replace(token, (found) =>
    found[0] !== '"' && manyDigits.test(found) ? `"${mark}${found}"` : found,
  );
  if (marked.length === text.length) return parsed;
  return JSON.parse(marked, (_name, item: unknown) =>
    typeof item === 'string' && item.startsWith(mark) ? new LongNumber(item.slice(mark.length)) : item,
  );
}
