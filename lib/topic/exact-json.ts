import { randomUUID } from 'node:crypto';

// No integer of fewer digits is outside the safe range, so most texts take the built-in path alone.
const longRun = 16;
const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
// Converting more digits than this takes quadratic time, and no integer type holds them.
const exactInteger = /^-?\d{16,1000}$/;

/** `JSON.parse`, except that an integer beyond `Number.MAX_SAFE_INTEGER` becomes a bigint. */
export function parseExactJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!hasLongDigitRun(text)) return value;
  const mark = randomUUID();
  const marked = text.replace(stringOrNumber, (token) =>
    exactInteger.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  if (marked.length === text.length) return value;
  return JSON.parse(marked, (_name, item: unknown) =>
    typeof item === 'string' && item.startsWith(mark) ? BigInt(item.slice(mark.length)) : item,
  );
}

/**
 * `JSON.stringify`, except that a bigint is written as an integer, and a number beyond the safe range
 * with an exponent, so that `parseExactJson` gives each back with its type.
 */
export function stringifyExactJson(value: unknown): string | undefined {
  try {
    const text: string | undefined = JSON.stringify(value);
    if (text === undefined || !hasLongDigitRun(text)) return text;
  } catch {
    // A bigint. Any other cause throws again below.
  }
  const mark = randomUUID();
  const marked = JSON.stringify(value, (_name, item: unknown) => {
    if (typeof item === 'bigint') return `${mark}${item}`;
    const unsafe = typeof item === 'number' && Number.isInteger(item) && !Number.isSafeInteger(item);
    return unsafe ? `${mark}${item.toExponential()}` : item;
  });
  const [head, ...rest] = marked.split(`"${mark}`);
  return head + rest.map((part) => part.replace('"', '')).join('');
}

/** A long run must cover one of every sixteen characters, so only those are read until one is a digit. */
function hasLongDigitRun(text: string): boolean {
  for (let probe = longRun - 1; probe < text.length; probe += longRun) {
    if (!isDigit(text.charCodeAt(probe))) continue;
    let start = probe;
    while (start > 0 && isDigit(text.charCodeAt(start - 1))) start--;
    while (probe + 1 < text.length && isDigit(text.charCodeAt(probe + 1))) probe++;
    if (probe - start + 1 >= longRun) return true;
  }
  return false;
}

const isDigit = (code: number): boolean => code >= 48 && code <= 57;
