import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { createReplayHandler } from '../../lib/index.ts';
import { parseRequest } from '../../lib/replay/parse-request.ts';
import { decodeSources, encodeSources } from '../../lib/replay/sources.ts';
import { lambdaContext } from '../support/lambda-context.ts';

const api = { name: 'api', queueUrl: 'http://127.0.0.1:9/0/api', topics: ['orders'] };

test.each([
  undefined,
  null,
  '',
  {},
  { source: 'aws.events', 'detail-type': 'Scheduled Event', id: '1', detail: {} },
])('%j replays with the defaults', (event) => {
  expect(parseRequest(event)).toEqual({});
});

test.each([
  [{ action: 'purge' }, /Unknown action "purge"/],
  [{ action: 'constructor' }, /Unknown action/],
  [[], /JSON object/],
  [{ Records: [] }, /Unknown field "Records"/],
  [{ dryrun: true }, /Unknown field "dryrun"/],
  [{ dryRun: 'false' }, /"dryRun" must be true or false/],
  [{ limit: 0 }, /"limit"/],
  [{ ratePerSecond: -1 }, /"ratePerSecond"/],
  [{ republish: 'a b' }, /"republish"/],
  [{ source: 'billing' }, /Unknown source "billing". Use one of: api/],
  [{ cursor: 'abc' }, /"cursor"/],
  [{ action: 'show' }, /needs "id"/],
  [{ action: 'drain', source: 'api', id: 'k' }, /is a producer/],
  [{ action: 'discard' }, /needs either/],
  [{ action: 'discard', filter: {} }, /needs either/],
  [{ action: 'discard', all: false }, /needs either/],
  [{ action: 'discard', all: true, filter: { key: 'k' } }, /needs either/],
  [{ action: 'discard', all: true, filters: { key: 'k' } }, /Unknown field "filters"/],
  [{ action: 'discard', filter: { topic: 'orders', kye: 'k' } }, /Unknown field "kye" in the filter/],
  [{ action: 'discard', filter: { topic: 'orders', key: null } }, /"filter.key"/],
  [{ action: 'discard', filter: { error: '' } }, /"filter.error"/],
  [{ action: 'discard', filter: { id: [] } }, /"filter.id"/],
  [{ action: 'discard', filter: { until: '2026-02-30' } }, /"filter.until"/],
  [{ action: 'discard', filter: { since: '2026-01-01T08:00' } }, /"filter.since".*zone/],
  [{ filter: { since: '2026-02-01', until: '2026-01-01' } }, /must be before/],
])('refuses %j by name', async (event, message) => {
  await expect(createReplayHandler({ sources: [api] })(event as any, lambdaContext())).rejects.toMatchObject({
    code: 'INVALID_REQUEST',
    message: expect.stringMatching(message),
  });
});

test('any JSON is either a request or refused as one', () => {
  const event = fc.dictionary(fc.constantFrom('action', 'filter', 'limit', 'all', 'id', 'x'), fc.jsonValue());
  fc.assert(
    fc.property(event, (given) => {
      try {
        expect(parseRequest(given)).toBe(given);
      } catch (error) {
        expect(error).toMatchObject({ code: 'INVALID_REQUEST' });
      }
    }),
  );
});

test('version 1 of REPLAY_SOURCES is frozen', () => {
  const frozen = '{"v":1,"s":[{"n":"billing","q":"q","b":"b","t":["orders"],"f":"f","g":"g","d":"letters"}]}';
  const source = {
    name: 'billing',
    queueUrl: 'q',
    bucket: 'b',
    topics: ['orders'],
    functionName: 'f',
    group: 'g',
    deadLetterTopic: 'letters',
  };
  expect(decodeSources(frozen)).toEqual([source]);
  expect(encodeSources([source])).toBe(frozen);
});

test('bad settings fail by name', async () => {
  expect(() => createReplayHandler({ maxReplays: 0 })).toThrow(/maxReplays is 0/);
  expect(() => createReplayHandler({ sources: [api, api] })).toThrow(/"api" is listed twice/);
  expect(() => createReplayHandler({ sources: [{ name: 'api', topics: ['orders'] }] })).toThrow(/queueUrl/);
  expect(() => decodeSources('{"v":2,"s":[]}')).toThrow(/version 1/);
  await expect(createReplayHandler()({}, lambdaContext())).rejects.toThrow(/REPLAY_SOURCES is not set/);
});
