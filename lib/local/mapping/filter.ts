import { isUtf8 } from 'node:buffer';
import { KitError } from '../../errors.ts';

type Json = Record<string, unknown>;

const isObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A mapping's filters as a test of a record's value. A record passes if any filter lets it. */
export function valueFilter(patterns: readonly string[]): (value: Buffer | null) => boolean {
  const choices = (pattern: Json): unknown[] =>
    Array.isArray(pattern.$or) ? pattern.$or.flatMap(choices) : [pattern.value];
  const filters = patterns.flatMap((pattern) => choices(JSON.parse(pattern)));
  return (bytes) => {
    if (filters.length === 0 || !bytes || !isUtf8(bytes)) return true;
    const text = bytes.toString();
    const json = parsedObject(text);
    return filters.some((filter) => {
      // Lambda does not apply a filter whose format differs from the value's.
      if (isObject(filter)) return json ? objectMatches(filter, json) : true;
      return Array.isArray(filter) && !json ? fieldMatches(filter, text) : true;
    });
  };
}

function parsedObject(text: string): Json | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Whether `value` matches an EventBridge pattern. */
export function objectMatches(pattern: Json, value: unknown): boolean {
  if (Array.isArray(value)) return value.some((item) => objectMatches(pattern, item));
  return Object.entries(pattern).every(([name, rules]) => {
    if (name === '$or') return (rules as Json[]).some((choice) => objectMatches(choice, value));
    const field = isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
    return isObject(rules) ? objectMatches(rules, field) : fieldMatches([rules].flat(), field);
  });
}

function fieldMatches(rules: unknown[], field: unknown): boolean {
  const leaves = [field].flat().filter((leaf) => leaf !== undefined && !isObject(leaf));
  return rules.some((rule) =>
    isObject(rule) && 'exists' in rule
      ? rule.exists === leaves.length > 0
      : leaves.some((leaf) => leafMatches(rule, leaf)),
  );
}

const comparisons: Record<string, (value: number, bound: number) => boolean> = {
  '=': (value, bound) => value === bound,
  '<': (value, bound) => value < bound,
  '<=': (value, bound) => value <= bound,
  '>': (value, bound) => value > bound,
  '>=': (value, bound) => value >= bound,
};

function leafMatches(rule: unknown, leaf: unknown): boolean {
  if (!isObject(rule)) return rule === leaf;
  const [operator, operand] = Object.entries(rule)[0] ?? [];
  switch (operator) {
    case 'prefix':
      return typeof leaf === 'string' && leaf.startsWith(String(operand));
    case 'suffix':
      return typeof leaf === 'string' && leaf.endsWith(String(operand));
    case 'equals-ignore-case':
      return typeof leaf === 'string' && leaf.toLowerCase() === String(operand).toLowerCase();
    case 'anything-but':
      return ![operand].flat().some((excluded) => leafMatches(excluded, leaf));
    case 'numeric':
      return (
        typeof leaf === 'number' &&
        (operand as unknown[]).every(
          (sign, index, terms) =>
            index % 2 === 1 || comparisons[String(sign)]?.(leaf, Number(terms[index + 1])),
        )
      );
    default:
      throw new KitError(
        'LOCAL_RUN_FAILED',
        `The local run does not know the filter operator "${operator}".`,
      );
  }
}
