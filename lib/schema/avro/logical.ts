import { startOfDay } from '../../runtime/iso-time.ts';
import { formatUuid, isUuid, uuidBytes } from '../definition.ts';
import { epochNanos, expected, type Fields, Malformed, scaledInteger } from '../values.ts';

/** Converts between a logical type's value and the value of the type beneath it. */
export interface Logical {
  /** Equal for two logical types whose stored values mean the same. */
  readonly meaning: string;
  /** Absent when the stored value is given as it is. */
  readonly read?: (stored: never) => unknown;
  write(value: unknown): unknown;
}

const units: Record<string, bigint> = { millis: 1_000_000n, micros: 1000n, nanos: 1n };
const dayMs = 86_400_000;
const lastDateMs = 8.64e15;

/** Undefined for an unknown or invalid logical type, which the specification says to ignore. */
export function logicalTypeOf({
  type,
  logicalType,
  size,
  precision,
  scale = 0,
}: Fields): Logical | undefined {
  if (logicalType === 'decimal' && (type === 'bytes' || type === 'fixed')) {
    if (!Number.isInteger(precision) || !Number.isInteger(scale)) return undefined;
    return decimal(precision as number, scale as number, type === 'fixed' ? (size as number) : undefined);
  }
  if (logicalType === 'uuid' && type === 'string') return { meaning: 'uuid', write: toUuid };
  if (logicalType === 'uuid' && type === 'fixed' && size === 16) {
    return {
      meaning: 'uuid',
      read: (bytes: Buffer) => formatUuid(bytes),
      write: (id) => uuidBytes(toUuid(id)),
    };
  }
  if (logicalType === 'date' && type === 'int') return { meaning: 'date', read: readDate, write: writeDate };
  const [meaning, family, unitName] =
    /^(time|timestamp|local-timestamp)-(millis|micros|nanos)$/.exec(String(logicalType)) ?? [];
  const unit = units[unitName ?? ''];
  if (!meaning || !family || !unit || type !== (meaning === 'time-millis' ? 'int' : 'long')) return undefined;
  return {
    meaning,
    read: meaning === 'timestamp-millis' ? readTimestamp : undefined,
    write: (value) => writeTime(value, family, unit),
  };
}

function toUuid(value: unknown): string {
  return typeof value === 'string' && isUuid(value) ? value : expected('a UUID');
}

// Beyond what a Date holds, such as Long.MAX_VALUE for "never", the stored number is kept.
function readTimestamp(stored: bigint): Date | bigint {
  const ms = Number(stored);
  return Math.abs(ms) <= lastDateMs ? new Date(ms) : stored;
}

function readDate(days: number): string | number {
  const ms = days * dayMs;
  return Math.abs(ms) <= lastDateMs ? new Date(ms).toISOString().slice(0, -14) : days;
}

function writeDate(value: unknown): unknown {
  if (typeof value !== 'string' && !(value instanceof Date)) return value;
  const days = (typeof value === 'string' ? startOfDay(value) : value.getTime()) / dayMs;
  return Number.isInteger(days) ? days : expected('a date as YYYY-MM-DD');
}

function writeTime(value: unknown, family: string, unit: bigint): unknown {
  if (!(value instanceof Date) && (typeof value !== 'string' || /^-?\d+$/.test(value))) return value;
  const nanos =
    family === 'time' ? epochNanos(`1970-01-01T${value}`, true) : epochNanos(value, family !== 'timestamp');
  if (nanos === undefined) {
    const example =
      family === 'time' ? '12:00:00' : `2030-01-31T12:00:00${family === 'timestamp' ? 'Z' : ''}`;
    return expected(`a whole number, or a time such as ${example}`);
  }
  return nanos % unit === 0n ? nanos / unit : expected('a time with no more decimals than its type has');
}

function decimal(precision: number, scale: number, size: number | undefined): Logical | undefined {
  const mostDigits = size === undefined ? 1_000_000 : Math.floor((8 * size - 1) * Math.log10(2));
  if (precision < 1 || scale < 0 || scale > precision || precision > mostDigits) return undefined;
  const limit = 10n ** BigInt(precision);
  // Leaves room for padding and for writers that ignore the precision, while keeping the conversion cheap.
  const mostBytes = Math.max(size ?? 0, 256, precision);
  return {
    meaning: `decimal with scale ${scale}`,
    read(bytes: Buffer) {
      if (bytes.length === 0 || bytes.length > mostBytes)
        throw new Malformed('a decimal has an impossible length');
      return formatDecimal(BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`)), scale);
    },
    write(value) {
      const unscaled = scaledInteger(value, scale);
      if (unscaled === undefined || unscaled >= limit || unscaled <= -limit) {
        return expected(
          `a decimal of at most ${precision - scale} digits before the point and ${scale} after`,
        );
      }
      const magnitude = unscaled < 0n ? ~unscaled : unscaled;
      const length = size ?? (magnitude.toString(2).length >> 3) + 1;
      return Buffer.from(
        BigInt.asUintN(length * 8, unscaled)
          .toString(16)
          .padStart(length * 2, '0'),
        'hex',
      );
    },
  };
}

function formatDecimal(unscaled: bigint, scale: number): string {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return unscaled < 0n ? `-${text}` : text;
}
