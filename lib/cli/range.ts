import { wholeNumber } from './arguments.ts';
import { parseTime } from './time.ts';

export const partitionFlag = {
  partition: {
    type: 'list',
    short: 'p',
    value: 'N,...',
    description: 'Only these partitions (default: all)',
  },
} as const;

export function parsePartitions(lists: readonly string[]): number[] | undefined {
  const partitions = lists
    .flatMap((list) => list.split(','))
    .map((text) => wholeNumber('--partition', text.trim()));
  return partitions.length > 0 ? [...new Set(partitions)] : undefined;
}

export function parsePosition(flag: string, text: string): 'earliest' | 'latest' | number | Date {
  if (text === 'earliest' || text === 'latest') return text;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  return parseTime(flag, text, 'earliest, latest, an offset, ');
}
