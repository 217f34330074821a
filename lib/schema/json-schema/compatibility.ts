import { isDeepStrictEqual } from 'node:util';
import type { CompareSchemas } from '../definition.ts';
import { type Fields, isFields } from '../values.ts';
import { modernized } from './validator.ts';

const annotations =
  /^(\$id|\$comment|title|description|default|examples|deprecated|readOnly|writeOnly|x-.*)$/;
const lowerBounds = /^(min\w+|exclusiveMinimum)$/;
const upperBounds = /^(max\w+|exclusiveMaximum)$/;
const comparedByProperty = ['properties', 'additionalProperties'];

/**
 * Whether the reader accepts all that the writer may write. It errs on the side of refusing: a keyword
 * that it cannot reason about must stay the same, or go.
 */
export const compareJsonSchema: CompareSchemas = (reader, writer) =>
  compare(modernized(reader.text), modernized(writer.text), '#');

function compare(reader: unknown, writer: unknown, place: string): string[] {
  if (writer === false || reader === true || reader === undefined || isDeepStrictEqual(reader, writer))
    return [];
  if (!isFields(reader)) return [`${place}: the reader refuses it, and the writer may send it`];
  const written = isFields(writer) ? writer : {};
  const problems = Object.entries(reader).flatMap(([keyword, rule]) => {
    if (annotations.test(keyword) || comparedByProperty.includes(keyword)) return [];
    const before = written[keyword];
    if (keyword === 'items' && !Array.isArray(rule)) return compare(rule, before, `${place}/items`);
    if ((keyword === 'definitions' || keyword === '$defs') && isFields(rule) && isFields(before)) {
      const shared = Object.keys(rule).filter((name) => name in before);
      return shared.flatMap((name) => compare(rule[name], before[name], `${place}/${keyword}/${name}`));
    }
    return allows(keyword, rule, before)
      ? []
      : [`${place}: the reader's "${keyword}" is stricter than the writer's`];
  });
  return [...problems, ...compareProperties(reader, written, place)];
}

function compareProperties(reader: Fields, writer: Fields, place: string): string[] {
  const [read, written] = [reader, writer].map(({ properties }) => (properties ?? {}) as Fields) as [
    Fields,
    Fields,
  ];
  const named = [...new Set([...Object.keys(read), ...Object.keys(written)])].flatMap((name) =>
    compare(
      read[name] ?? reader.additionalProperties,
      written[name] ?? writer.additionalProperties,
      `${place}/${name}`,
    ).map((problem) =>
      name in written ? problem : `${problem} (the writer allows any additional property)`,
    ),
  );
  return [...named, ...compare(reader.additionalProperties, writer.additionalProperties, `${place}/*`)];
}

function allows(keyword: string, rule: unknown, before: unknown): boolean {
  const [rules, earlier]: [unknown[], unknown[]] = [[rule].flat(), [before ?? []].flat()];
  if (keyword === 'required') return rules.every((name) => earlier.includes(name));
  if (keyword === 'definitions' || keyword === '$defs') return true;
  if (before === undefined) return false;
  if (keyword === 'type')
    return earlier.every((type) => rules.includes(type) || (type === 'integer' && rules.includes('number')));
  if (keyword === 'enum' || keyword === 'anyOf')
    return earlier.every((one) => rules.some((other) => isDeepStrictEqual(one, other)));
  if (lowerBounds.test(keyword)) return Number(rule) <= Number(before);
  if (upperBounds.test(keyword)) return Number(rule) >= Number(before);
  return isDeepStrictEqual(rule, before);
}
