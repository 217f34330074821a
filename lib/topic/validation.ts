import type { StandardSchemaV1 } from '@standard-schema/spec';
import { KitError } from '../errors.ts';

export interface ValidationIssue {
  /** Such as `items[0].price`; empty for the whole key or value. */
  readonly path: string;
  /** The validator's own words, which may quote the payload. */
  readonly message: string;
}

const namedPaths = 5;

/** A key or value does not match its schema. The message names the fields and quotes none of them. */
export class ValidationError extends KitError {
  override name = 'ValidationError';
  /** Not enumerable, so that logging the error prints no payload. */
  declare readonly issues: readonly ValidationIssue[];

  constructor(field: 'key' | 'value', issues: readonly ValidationIssue[]) {
    const paths = [...new Set(issues.map((issue) => issue.path.slice(0, 100)))].filter(Boolean);
    const more = paths.length > namedPaths ? ` and ${paths.length - namedPaths} more` : '';
    const where = paths.length > 0 ? ` at ${paths.slice(0, namedPaths).join(', ')}${more}` : '';
    super('VALIDATION_FAILED', `The ${field} does not match the topic's schema${where}.`);
    Object.defineProperty(this, 'issues', { value: issues });
  }
}

export function issueKeys(issue: StandardSchemaV1.Issue): PropertyKey[] {
  return (issue.path ?? []).map((segment) => (typeof segment === 'object' ? segment.key : segment));
}

export function formatPath(keys: readonly PropertyKey[]): string {
  return keys
    .map((key, index) => (typeof key === 'number' ? `[${key}]` : `${index > 0 ? '.' : ''}${String(key)}`))
    .join('');
}
