import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { aclsFromStatements, type IamStatement } from '../../../lib/local/kafka/index.ts';

const cluster = 'arn:aws:kafka:us-east-1:123456789012:cluster/shop/1234-s1';
const topics = 'arn:aws:kafka:us-east-1:123456789012:topic/shop/1234-s1/';
const write = { Effect: 'Allow', Action: 'kafka-cluster:WriteData' };

function mayWrite(statements: IamStatement[], name: string): boolean {
  const matching = aclsFromStatements(statements, cluster).filter(
    (acl) =>
      acl.resourceType === 'TOPIC' &&
      acl.operation === 'WRITE' &&
      new RegExp(`^(?:${acl.names})$`).test(name),
  );
  return matching.length > 0 && matching.every((acl) => acl.permission === 'ALLOW');
}

function globMatches(pattern: string, text: string): boolean {
  if (pattern === '') return text === '';
  if (pattern[0] === '*')
    return globMatches(pattern.slice(1), text) || (text !== '' && globMatches(pattern, text.slice(1)));
  return (
    text !== '' &&
    (pattern[0] === '?' || pattern[0] === text[0]) &&
    globMatches(pattern.slice(1), text.slice(1))
  );
}

describe('aclsFromStatements', () => {
  it.each([
    [`${topics}orders`, true],
    [`${topics}ord*`, true],
    [`${topics}order?`, true],
    ['*', true],
    ['arn:aws:kafka:*:*:topic/shop/*/orders', true],
    ['arn:aws:kafka:us-east-1:123456789012:topic/shop/*', true],
    [`${topics}order`, false],
    [`${topics}Orders`, false],
    [`${topics}order.`, false],
    [`${topics.replace('1234-s1', '9999-s1')}orders`, false],
    [`${topics.replace('shop', 'other')}orders`, false],
    [`${topics.replace('us-east-1', 'eu-west-1')}orders`, false],
    [`${topics.replace('topic/', 'group/')}orders`, false],
    ['arn:aws:kafka:us-east-1:123456789012:topic/shop/orders', false],
    [cluster, false],
  ])('%s covers the topic: %s', (Resource, expected) => {
    expect(mayWrite([{ ...write, Resource }], 'orders')).toBe(expected);
  });

  it('agrees with matching the whole ARN, wherever the wildcards are', () => {
    const name = fc.stringMatching(/^[a1s.-]{1,4}$/);
    const edits = fc.array(fc.tuple(fc.nat(70), fc.nat(12), fc.constantFrom('*', '?', '**', '')), {
      maxLength: 3,
    });
    fc.assert(
      fc.property(name, name, edits, (granted, other, changes) => {
        const Resource = changes.reduce(
          (text, [at, length, insert]) => text.slice(0, at) + insert + text.slice(at + length),
          topics + granted,
        );
        for (const asked of [granted, other]) {
          const matches = globMatches(Resource, topics + asked);
          expect(mayWrite([{ ...write, Resource }], asked)).toBe(matches);
          expect(mayWrite([{ ...write, NotResource: Resource }], asked)).toBe(!matches);
        }
      }),
      { numRuns: 300 },
    );
  });

  it('matches actions by wildcard and in any case, and implies none', () => {
    const operations = (Action: string) =>
      aclsFromStatements([{ Effect: 'Allow', Action, Resource: '*' }], cluster).map((acl) => acl.operation);
    expect(operations('KAFKA-CLUSTER:writedata')).toEqual(['WRITE']);
    expect(operations('kafka-cluster:Write*')).toEqual(['IDEMPOTENT_WRITE', 'WRITE']);
    expect(operations('kafka:*')).toEqual([]);
    expect(mayWrite([{ Effect: 'Allow', NotAction: 'kafka-cluster:Write*', Resource: '*' }], 'a')).toBe(
      false,
    );
    expect(mayWrite([{ Effect: 'Allow', NotAction: 's3:*', Resource: '*' }], 'a')).toBe(true);
  });

  it('keeps a Deny unless it has a condition', () => {
    const all = { ...write, Resource: '*' };
    const deny = { ...write, Effect: 'Deny', Resource: `${topics}secret-*` };
    expect(mayWrite([all, deny], 'secret-1')).toBe(false);
    expect(mayWrite([all, deny], 'orders')).toBe(true);
    expect(
      mayWrite([all, { ...deny, Condition: { Bool: { 'aws:SecureTransport': 'false' } } }], 'secret-1'),
    ).toBe(true);
  });

  it('names a bad ARN or effect', () => {
    expect(() => aclsFromStatements([], 'shop')).toThrow('"shop" is not a cluster ARN');
    expect(() => aclsFromStatements([{ Effect: 'allow' }], cluster)).toThrow('Allow or Deny');
  });
});
