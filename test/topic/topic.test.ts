import { describe, expect, it } from 'vitest';
import { derivedEventId } from '../../lib/topic/event-id.ts';
import { recordHeaders } from '../../lib/topic/headers.ts';
import { json } from '../../lib/topic/json.ts';
import { defineTopic } from '../../lib/topic/topic.ts';

describe('defineTopic', () => {
  it('has a text key by default, and configs as Kafka spells them', () => {
    const topic = defineTopic({ name: 'orders', value: json(), configs: { 'retention.ms': 1000 } });
    expect(topic.key.format).toBe('text');
    expect(topic.configs).toEqual({ 'retention.ms': '1000' });
  });

  it.each([
    [{ name: 'my orders' }, /ASCII letters/],
    [{ name: '..' }, /cannot be/],
    [{ name: 'x'.repeat(250) }, /249/],
    [{ partitions: 0 }, /partitions is 0/],
    [{ replicationFactor: 1.5 }, /replicationFactor/],
    [{ value: json }, /must be a codec/],
  ])('refuses %j', (change, message) => {
    expect(() => defineTopic({ name: 'orders', value: json(), ...change })).toThrow(message);
  });
});

it('reads repeated, empty and binary headers', () => {
  const headers = recordHeaders([
    { name: 'tag', value: Buffer.from('ë') },
    { name: 'tag', value: Buffer.alloc(0) },
    { name: 'binary', value: Buffer.from([0xff, 0]) },
    { name: 'none', value: null },
  ]);
  expect(headers.get('tag')).toBe('');
  expect(headers.getAll('tag')).toEqual(['ë', '']);
  expect(headers.bytes('binary')).toEqual(Buffer.from([0xff, 0]));
  expect([headers.get('none'), headers.get('Tag')]).toEqual([undefined, undefined]);
});

it('derives the same event id in every release', () => {
  expect(derivedEventId('cause', 1)).toBe('9dffb92c-5180-8f82-b9a3-edf7d006d269');
  expect(derivedEventId('a', 'bc')).not.toBe(derivedEventId('ab', 'c'));
});
