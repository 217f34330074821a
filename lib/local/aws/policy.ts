/** One statement of an identity policy, as a template has it once its expressions are evaluated. */
export interface Statement {
  readonly Effect: 'Allow' | 'Deny';
  readonly Action?: string | readonly string[];
  readonly NotAction?: string | readonly string[];
  readonly Resource?: string | readonly string[];
  readonly NotResource?: string | readonly string[];
  readonly Condition?: unknown;
}

export type Decision = 'allowed' | 'not-granted' | 'denied';

type Patterns = string | readonly string[] | undefined;

/** Conditions are not evaluated: an Allow that has one applies, and a Deny that has one does not. */
export function decide(statements: readonly Statement[], action: string, resource: string): Decision {
  const matching = statements.filter(
    (statement) =>
      covers(statement.Action, statement.NotAction, action, 'i') &&
      covers(statement.Resource, statement.NotResource, resource, ''),
  );
  if (matching.some(({ Effect, Condition }) => Effect === 'Deny' && !Condition)) return 'denied';
  return matching.some(({ Effect }) => Effect === 'Allow') ? 'allowed' : 'not-granted';
}

function covers(listed: Patterns, excepted: Patterns, text: string, flags: string): boolean {
  const anyMatches = (patterns: Patterns): boolean =>
    [patterns ?? []].flat().some((pattern) => wildcard(pattern, flags).test(text));
  return excepted === undefined ? anyMatches(listed) : !anyMatches(excepted);
}

/** Each request is tested against every pattern of its role, and the patterns are few. */
const compiled = new Map<string, RegExp>();

function wildcard(pattern: string, flags: string): RegExp {
  const key = `${flags} ${pattern}`;
  const known = compiled.get(key);
  if (known) return known;
  const source = pattern
    .replace(/[.+^${}()|[\]\\]/g, '\\$&')
    .replace(/\*+/g, '.*')
    .replaceAll('?', '.');
  const expression = new RegExp(`^${source}$`, `s${flags}`);
  compiled.set(key, expression);
  return expression;
}
