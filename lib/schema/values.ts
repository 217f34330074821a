import { startOfDay } from '../runtime/iso-time.ts';
import { asBuffer, decodeBase64 } from '../topic/bytes.ts';
import { LongNumber } from './json-numbers.ts';

/**
 * Where a value to encode comes from: a program, the HTTP route's JSON, or the JSON that an event source
 * mapping or a schema's default holds, in which the format's own rules apply and unknown fields are ignored.
 */
export type ValueForm = 'value' | 'json' | 'native-json';

/** A value does not fit its type. The message says what was expected, and never what was found. */
export class Mismatch extends Error {
  /** Innermost first. */
  readonly keys: PropertyKey[] = [];
}

/** Bytes do not follow the format. The message completes "The value is not valid ...:". */
export class Malformed extends Error {}

/** Bytes are well formed, but the reader's schema has no place for what they hold. */
export class Unresolvable extends Error {}

/** Deeper values are refused, well before the stack runs out. */
export const maxDepth = 500;

export function expected(what: string): never {
  throw new Mismatch(`expected ${what}`);
}

/** Adds a step to the path of a `Mismatch` on its way out. */
export function under(key: PropertyKey, error: unknown): unknown {
  if (error instanceof Mismatch) error.keys.push(key);
  return error;
}

export type Fields = Record<string, unknown>;

export function isFields(value: unknown): value is Fields {
  return Object.prototype.toString.call(value) === '[object Object]' && !(value instanceof LongNumber);
}

/** A property that is the object's own, or its class's: `constructor` and the like count as absent. */
export function fieldOf(fields: Fields, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(fields, name) ? undefined : fields[name];
}

/** Sets any key, `__proto__` included. */
export function setField(fields: Fields, key: string, value: unknown): void {
  if (key !== '__proto__') fields[key] = value;
  else Object.defineProperty(fields, key, { value, enumerable: true, writable: true, configurable: true });
}

export function entriesOf(value: unknown): [string, unknown][] {
  if (value instanceof Map) return Array.from(value, ([key, item]) => [String(key), item]);
  return isFields(value) ? Object.entries(value) : expected('an object');
}

const decimalText = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,4}))?$/;
const longestNumber = 2000;

/** `value * 10^scale`, if that is a whole number and `value` cannot have been rounded. */
export function scaledInteger(value: unknown, scale: number): bigint | undefined {
  if (typeof value === 'number' && !(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) return undefined;
  const text =
    value instanceof LongNumber ? value.text : /^(number|bigint)$/.test(typeof value) ? String(value) : value;
  const match = typeof text === 'string' && text.length <= longestNumber ? decimalText.exec(text) : null;
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', exponent = '0'] = match;
  if (whole + fraction === '') return undefined;
  const digits = BigInt(`${sign}${whole}${fraction}`);
  const shift = scale - fraction.length + Number(exponent);
  const power = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * power;
  return digits % power === 0n ? digits / power : undefined;
}

/** A 64-bit integer from a bigint, a safe number or its digits. */
export function toInt64(value: unknown, unsigned = false): bigint {
  let integer: bigint | undefined;
  if (typeof value === 'bigint') integer = value;
  else if (Number.isSafeInteger(value)) integer = BigInt(value as number);
  else integer = scaledInteger(value, 0);
  if (integer !== undefined && integer === (unsigned ? BigInt.asUintN : BigInt.asIntN)(64, integer))
    return integer;
  return expected(
    `${unsigned ? 'an unsigned' : 'a'} 64-bit integer, which beyond 2^53 must be a bigint or its digits`,
  );
}

export function toInt32(value: unknown, unsigned = false): number {
  if (typeof value === 'number' && value === (unsigned ? value >>> 0 : value | 0))
    return value | 0 ? value : 0;
  if (typeof value === 'bigint' || value instanceof LongNumber) {
    return toInt32(Number(scaledInteger(value, 0)), unsigned);
  }
  return expected(`${unsigned ? 'an unsigned' : 'a'} 32-bit integer`);
}

const notFinite = new Set<unknown>(['NaN', 'Infinity', '-Infinity']);

export function toFloat(value: unknown, form: ValueForm, bits: 32 | 64): number {
  if (form !== 'value' && notFinite.has(value)) return Number(value);
  const number = value instanceof LongNumber ? Number(value.text) : value;
  if (typeof number !== 'number') return expected('a number');
  const wasFinite = form !== 'value' || Number.isFinite(number);
  if (wasFinite && !Number.isFinite(bits === 32 ? Math.fround(number) : number)) {
    return expected(`a number that fits ${bits} bits`);
  }
  return number;
}

export function toBoolean(value: unknown): boolean {
  return typeof value === 'boolean' ? value : expected('true or false');
}

export function toText(value: unknown): string {
  if (typeof value !== 'string') return expected('a string');
  return value.isWellFormed() ? value : expected('a string without lone surrogates');
}

export function toBytes(value: unknown, form: ValueForm): Buffer {
  if (form !== 'value') return decodeBase64(value) ?? expected('a base64 string');
  return value instanceof Uint8Array ? asBuffer(value) : expected('a Buffer or a Uint8Array');
}

const instant = /^(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?([Zz]|[+-]\d\d:\d\d)?$/;

/** Nanoseconds since the epoch of a Date or an RFC 3339 text. `local` text has no offset; any other needs one. */
export function epochNanos(value: unknown, local = false): bigint | undefined {
  if (value instanceof Date) {
    return local || Number.isNaN(value.getTime()) ? undefined : BigInt(value.getTime()) * 1_000_000n;
  }
  const match = typeof value === 'string' ? instant.exec(value) : null;
  if (!match) return undefined;
  const [, day = '', time, fraction = '', offset] = match;
  if (local !== (offset === undefined)) return undefined;
  const ms = startOfDay(day) + Date.parse(`1970-01-01T${time}${offset?.toUpperCase() ?? 'Z'}`);
  return Number.isNaN(ms) ? undefined : BigInt(ms) * 1_000_000n + BigInt(fraction.padEnd(9, '0'));
}
