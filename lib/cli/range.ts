import type { Position } from '../admin/index.ts';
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

export function parsePosition(flag: string, text: string): Position {
  if (text === 'earliest' || text === 'latest') return text;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  if (/^\d+@\d{1,15}(,\d+@\d{1,15})*$/.test(text)) {
    return Object.fromEntries(text.split(',').map((pair) => pair.split('@').map(Number)));
  }
  return parseTime(flag, text, 'earliest, latest, an offset, places such as 0@17,1@42, ');
}
