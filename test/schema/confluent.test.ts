import { once } from 'node:events';
import { createServer } from 'node:https';
import { avro } from 'msk-lambda-kit/avro';
import { jsonSchema } from 'msk-lambda-kit/json-schema';
import { protobuf } from 'msk-lambda-kit/protobuf';
import { confluentRegistry } from 'msk-lambda-kit/registry';
import protobufjs from 'protobufjs';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority, issueCertificate } from '../../lib/local/kafka/certificates.ts';
import { deadlineIn } from '../../lib/runtime/deadline.ts';
import { schemaUseOf } from '../../lib/schema/definition.ts';
import { answering, startConfluentRegistry } from '../support/schema-registries.ts';
import { context, failure, hex, mapped, printed, record } from './helpers.ts';
import { invoice, invoiceSchema, shopProto } from './samples.ts';

let server: Awaited<ReturnType<typeof startConfluentRegistry>>;
const schema = record([{ name: 'n', type: 'long' }]);
/** `{ n: 1 }`, written with schema 1, in which `n` is an int. */
const framed = hex('00 00000001 02');
const connect = (options = {}) => confluentRegistry({ url: server.url, ...options });
const codecWith = (options = {}) => avro<any>(schema, { registry: connect(options) });
const skipAhead = (ms: number) => vi.setSystemTime(Date.now() + ms);

beforeEach(async () => {
  server = await startConfluentRegistry();
  server.add('older', { schema: JSON.stringify(record([{ name: 'n', type: 'int' }])) });
});
afterEach(() => {
  server.close();
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

describe('reading', () => {
  test('concurrent first uses share one call, and later ones need no promise', async () => {
    const registry = connect();
    const codecs = [avro(schema, { registry }), avro(schema, { registry })];
    const values = await Promise.all(
      Array.from({ length: 200 }, (_, index) => codecs[index % 2].decode(framed, context())),
    );
    expect(values).toEqual(Array(200).fill({ n: 1n }));
    expect(codecs[0].decode(framed, context())).toEqual({ n: 1n });
    expect(server.requests.map(({ url }) => url)).toEqual(['/schemas/ids/1']);
  });

  test("framed and unframed values use the writer's schema, and only the truncated one fails", async () => {
    const { id } = server.add('newer', {
      schema: JSON.stringify(
        record([
          { name: 'first', type: 'string' },
          { name: 'n', type: 'int' },
        ]),
      ),
    });
    const codec = codecWith();
    expect(await codec.decode(hex(`00 0000000${id} 0261 04`), context())).toEqual({ n: 2n });
    expect(await codec.decode(hex('0261 04'), mapped('AVRO', `${id}`))).toEqual({ n: 2n });
    for (const bytes of [`00 0000000${id} 0261`, '00 0000', '', '07 00000001 02']) {
      expect(await failure(() => codec.decode(hex(bytes), context()))).toMatchObject({
        code: 'DECODE_FAILED',
        retriable: false,
      });
    }
  });

  test('a schema GUID in a header is used', async () => {
    const value = hex(`01${server.subjects.get('older')![0].guid.replaceAll('-', '')}`);
    expect(
      await codecWith().decode(hex('02'), context({ headers: [{ name: '__value_schema_id', value }] })),
    ).toEqual({ n: 1n });
  });

  test('an unknown id is permanent, asked about once, and asked again later', async () => {
    vi.setSystemTime(Date.now());
    const codec = codecWith();
    const bytes = hex('00 00000002 02');
    for (let index = 0; index < 100; index++) {
      expect(await failure(() => codec.decode(bytes, context()))).toMatchObject({
        code: 'SCHEMA_NOT_FOUND',
        retriable: false,
      });
    }
    expect(server.requests).toHaveLength(1);
    server.add('late', { schema: JSON.stringify(schema) });
    skipAhead(5000);
    expect(await codec.decode(bytes, context())).toEqual({ n: 1n });
  });

  test("an event's schema id cannot choose the path", async () => {
    expect((await failure(() => codecWith().decode(hex('02'), mapped('AVRO', '../../subjects')))).code).toBe(
      'SCHEMA_NOT_FOUND',
    );
    expect(server.requests).toEqual([]);
  });

  test('junk that looks like a GUID is permanent on a registry without GUIDs, but not behind a wrong url', async () => {
    const [junk, noRoute] = [Buffer.alloc(20, 1), answering(404, { error_code: 404 })];
    server.fault = (response, request) => request.url.includes('guids') && noRoute(response, request);
    expect(await failure(() => codecWith().decode(junk, context()))).toMatchObject({
      code: 'SCHEMA_NOT_FOUND',
      retriable: false,
    });
    server.fault = noRoute;
    expect((await failure(() => codecWith().decode(junk, context()))).retriable).toBe(true);
  });

  test('a deleted reference is permanent', async () => {
    server.add('broken', { schema: '"Gone"', references: [{ name: 'Gone', subject: 'gone', version: 1 }] });
    expect(await failure(() => codecWith().decode(hex('00 00000002'), context()))).toMatchObject({
      code: 'SCHEMA_NOT_FOUND',
      retriable: false,
    });
  });

  test('a schema of another format is permanent', async () => {
    const error = await failure(() => protobuf(shopProto, { registry: connect() }).decode(framed, context()));
    expect(error).toMatchObject({ code: 'SCHEMA_INCOMPATIBLE', retriable: false });
  });
});

describe('an outage', () => {
  test.each([
    ['a server error', answering(500, { error_code: 50001 })],
    ['a throttle', answering(429)],
    ['a refused credential', answering(401, { error_code: 401 })],
    ['a missing permission', answering(403, { error_code: 40301 })],
    ['a 404 from a wrong path', answering(404, { error_code: 404, message: 'Not Found' })],
    ["a proxy's page", answering(200, '<html>')],
    ['an answer with no schema', answering(200, {})],
    ['a redirect', answering(302, '', { location: '/schemas/ids/1' })],
    ['a reset', (response) => response.destroy()],
    [
      'a cut body',
      (response) => response.writeHead(200, { 'content-length': 99 }).write('{', () => response.destroy()),
    ],
  ])('%s is retriable, and not remembered', async (_, fault) => {
    const codec = codecWith();
    server.fault = fault;
    expect(await failure(() => codec.decode(framed, context()))).toMatchObject({
      code: 'REGISTRY_UNAVAILABLE',
      retriable: true,
    });
    expect(server.requests).toHaveLength(1);
    server.fault = undefined;
    expect(await codec.decode(framed, context())).toEqual({ n: 1n });
  });

  test('10,000 records make a few calls, in turn or together, whatever their ids', async () => {
    vi.setSystemTime(Date.now());
    server.fault = answering(503);
    const withId = (id: number) => hex(`00${id.toString(16).padStart(8, '0')}02`);
    const [serial, parallel] = [codecWith(), codecWith()];
    const errors = await Promise.all(
      Array.from({ length: 10_000 }, (_, id) => failure(() => parallel.decode(withId(id), context()))),
    );
    for (let id = 0; id < 10_000; id++)
      errors.push(await failure(() => serial.decode(withId(id), context())));
    expect(errors.filter((error) => !error.retriable)).toEqual([]);
    expect(server.requests.length).toBeLessThan(10);

    server.fault = undefined;
    skipAhead(1000);
    expect(await serial.decode(framed, context())).toEqual({ n: 1n });
  });

  test('schemas that are known keep working', async () => {
    const codec = codecWith();
    await codec.decode(framed, context());
    server.fault = answering(503);
    for (let index = 0; index < 5; index++)
      await failure(() => codec.decode(hex('00 00000002 02'), context()));
    expect(codec.decode(framed, context())).toEqual({ n: 1n });
  });

  test('silence ends at the deadline or the timeout, and the socket is closed', async () => {
    let open = 0;
    server.fault = (response) => {
      open++;
      response.on('close', () => open--);
    };
    const hurried = await failure(() =>
      codecWith({ timeoutMs: 600_000 }).decode(framed, context({ deadline: deadlineIn(200) })),
    );
    expect(hurried).toMatchObject({ code: 'DEADLINE_EXCEEDED', retriable: true });
    expect(await failure(() => codecWith({ timeoutMs: 200 }).decode(framed, context()))).toMatchObject({
      code: 'REGISTRY_UNAVAILABLE',
      retriable: true,
    });
    await vi.waitFor(() => expect(open).toBe(0), 20_000);
  });

  test('a caller who gives up does not fail those who share its call', async () => {
    const codec = codecWith();
    const controller = new AbortController();
    server.fault = () => {
      server.fault = undefined;
      controller.abort();
    };
    const first = failure(() =>
      codec.decode(framed, context({ deadline: deadlineIn(30_000, controller.signal) })),
    );
    expect(await codec.decode(framed, context())).toEqual({ n: 1n });
    expect((await first).code).toBe('ABORTED');
  });
});

describe('writing', () => {
  test('nothing is registered unasked, and the record is not blamed', async () => {
    const error = await failure(() => codecWith().encode({ n: 1 }, context()));
    expect(error).toMatchObject({
      code: 'SCHEMA_NOT_FOUND',
      retriable: true,
      message: expect.stringContaining('schemas push'),
    });
    expect([...server.subjects.keys()]).toEqual(['older']);
  });

  test('a registered schema is looked up once', async () => {
    server.add('orders-value', { schema: JSON.stringify(schema) });
    const codec = codecWith();
    expect(await codec.encode({ n: 1 }, context())).toEqual(hex('00 00000002 02'));
    expect(codec.encodeJson('{"n":2}', context())).toEqual(hex('00 00000002 04'));
    expect(server.requests).toHaveLength(1);
  });

  test('a bad value is refused without a call', async () => {
    expect((await failure(() => codecWith().encode({}, context()))).code).toBe('VALIDATION_FAILED');
    expect(server.requests).toEqual([]);
  });

  test('a refused schema is permanent', async () => {
    server.refusing.add('orders-value');
    expect(await failure(() => codecWith({ autoRegister: true }).encode({ n: 1 }, context()))).toMatchObject({
      code: 'SCHEMA_INCOMPATIBLE',
      retriable: false,
    });
  });

  test.each([
    ['topic', 'orders-key'],
    ['record', 'Order'],
    ['topic-record', 'orders-Order'],
    [({ topic, field }) => `team/${field} ${topic}`, 'team/key orders'],
  ])('the subject strategy %s gives %s', async (subjectStrategy, subject) => {
    await codecWith({ autoRegister: true, subjectStrategy }).encode({ n: 1 }, context({ field: 'key' }));
    expect([...server.subjects.keys()]).toEqual(['older', subject]);
  });
});

describe('references', () => {
  test('a changed reference leaves its user unchecked, unless the reference itself is refused', async () => {
    const { definition } = schemaUseOf(avro(['null', 'Money'], { references: [record([], 'Money')] }))!;
    const check = () =>
      connect()
        .store()
        .check('older', definition!, () => [], deadlineIn(30_000));
    server.add('Money', { schema: JSON.stringify(record([{ name: 'n', type: 'int' }], 'Money')) });
    expect((await check()).status).toBe('unchecked');
    server.refusing.add('Money');
    expect(await check()).toEqual({ status: 'incompatible', problems: ['Money: A field lacks a default'] });
  });

  test('Avro: only those in use are registered, and a reader needs none of them', async () => {
    const cents = { type: 'fixed', name: 'Cents', size: 1 };
    const money = (type) => record([{ name: 'cents', type }], 'Money');
    const references = [cents, money('Cents'), record([], 'Unused')];
    const writer = avro<any>(record([{ name: 'price', type: 'Money' }]), {
      registry: connect({ autoRegister: true }),
      references,
    });
    const value = { price: { cents: Buffer.of(7) } };
    const bytes = await writer.encode(value, context());
    expect([...server.subjects.keys()]).toEqual(['older', 'Cents', 'Money', 'orders-value']);
    expect(
      await avro(record([{ name: 'price', type: money(cents) }]), { registry: connect() }).decode(
        bytes,
        context(),
      ),
    ).toEqual(value);
  });

  test('Protobuf and JSON Schema: each is a subject under its own name', async () => {
    const registry = connect({ autoRegister: true });
    const imports = { 'shop/shop.proto': shopProto };
    const parcels = protobuf(
      'syntax = "proto3"; import "shop/shop.proto"; message Parcel { shop.Address to = 1; }',
      { registry, imports },
    );
    const lists = jsonSchema(
      { items: { $ref: 'invoice.json' } },
      { registry, subject: 'lists', references: { 'invoice.json': invoiceSchema } },
    );
    expect(await parcels.decode(await parcels.encode({ to: { city: 'a' } }, context()), context())).toEqual({
      to: { city: 'a' },
    });
    expect(await lists.decode(await lists.encode([invoice], context()), context())).toEqual([invoice]);
    expect(server.subjects.get('orders-value')![0].references).toEqual([
      { name: 'shop/shop.proto', subject: 'shop/shop.proto', version: 1 },
    ]);
    expect(server.subjects.get('lists')![0].references).toEqual([
      { name: 'invoice.json', subject: 'invoice.json', version: 1 },
    ]);
  });
});

describe('Protobuf message indexes', () => {
  test.each([
    ['Order', '00', { orderId: 'a' }],
    ['Address', '02 02', { city: 'a' }],
    ['Order.Line', '04 00 00', { sku: 'a' }],
  ])('%s is %s', async (message, index, value) => {
    const codec = protobuf<any>(shopProto, { message, registry: connect({ autoRegister: true }) });
    const bytes = await codec.encode(value, context());
    expect(bytes).toEqual(hex(`00 00000002 ${index} 0a0161`));
    expect(await codec.decode(bytes, context())).toMatchObject(value);
  });

  test('another message of the file is refused, though its bytes would parse', async () => {
    server.add('shop', { schema: shopProto, schemaType: 'PROTOBUF' });
    const error = await failure(() =>
      protobuf(shopProto, { registry: connect() }).decode(hex('00 00000002 0202 0a0161'), context()),
    );
    expect(error).toMatchObject({ code: 'SCHEMA_INCOMPATIBLE', retriable: false });
  });

  test("a Type writes with the subject's latest version, and its place in that file", async () => {
    server.add('orders-value', { schema: shopProto, schemaType: 'PROTOBUF' });
    const type = protobufjs
      .parse('syntax = "proto3"; package shop; message Address { string city = 1; }')
      .root.lookupType('Address');
    expect(await protobuf(type, { registry: connect() }).encode({ city: 'a' }, context())).toEqual(
      hex('00 00000002 0202 0a0161'),
    );
  });
});

describe('settings', () => {
  test.each([
    [{ username: 'key', password: 'sécret' }, `Basic ${Buffer.from('key:sécret').toString('base64')}`],
    [async () => ({ token: 'abc' }), 'Bearer abc'],
  ])('credentials are sent (case %#)', async (auth, authorization) => {
    await codecWith({ auth, headers: { 'target-sr-cluster': 'one' } }).decode(framed, context());
    expect(server.requests[0].headers).toMatchObject({ authorization, 'target-sr-cluster': 'one' });
  });

  test.each([
    ['refused', () => ({ token: 'hunter2' })],
    ['unreadable', () => JSON.parse('hunter2')],
    ['misshapen', () => 'hunter2'],
    ['unsendable', () => ({ token: 'hunter2\nx' })],
  ])('%s credentials are retriable, and not quoted', async (_, auth) => {
    server.fault = answering(401, { error_code: 401, message: 'hunter2' });
    const error = await failure(() => codecWith({ auth }).decode(framed, context()));
    expect(error.retriable).toBe(true);
    expect(printed(error)).not.toContain('hunter2');
  });

  test('a private authority and a client certificate are used, and an unknown authority is refused', async () => {
    const authority = createAuthority();
    const secure = createServer(
      { ...issueCertificate(authority, 'registry'), ca: authority.cert, requestCert: true },
      (_, response) => response.end(JSON.stringify({ schema: JSON.stringify(schema) })),
    );
    await once(secure.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void secure.close());
    const url = `https://127.0.0.1:${(secure.address() as any).port}`;
    const identity = issueCertificate(authority, 'billing');
    expect(
      await codecWith({ url, tls: { ca: authority.cert, ...identity } }).decode(framed, context()),
    ).toEqual({ n: 1n });
    expect(await failure(() => codecWith({ url, tls: identity }).decode(framed, context()))).toMatchObject({
      retriable: true,
      message: expect.stringContaining('certificate'),
    });
  });

  test('the url comes from SCHEMA_REGISTRY_URL on first use, and its absence blames no record', async () => {
    const codec = avro(schema, { registry: confluentRegistry() });
    vi.stubEnv('SCHEMA_REGISTRY_URL', '');
    expect(await failure(() => codec.decode(framed, context()))).toMatchObject({
      retriable: true,
      message: expect.stringContaining('SCHEMA_REGISTRY_URL'),
    });
    vi.stubEnv('SCHEMA_REGISTRY_URL', `${server.url}/`);
    expect(await codec.decode(framed, context())).toEqual({ n: 1n });
  });

  test.each([
    [() => connect({ url: 'localhost:8081' }), 'http or https'],
    [() => connect({ url: 'http://a:hunter2@127.0.0.1' }), 'use the auth option'],
    [() => connect({ subjectStrategy: 'TopicNameStrategy' }), 'subjectStrategy'],
    [() => connect({ timeoutMs: 0 }), 'timeoutMs'],
    [() => avro('string', { registry: connect({ subjectStrategy: 'record' }) }), 'schema with a name'],
    [() => avro('string', { registry: 'http://127.0.0.1' as any }), 'confluentRegistry()'],
  ])('a bad one fails at once (case %#)', (make, reason) => {
    expect(make).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringContaining(reason) }),
    );
  });
});
