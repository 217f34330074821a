import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { CreateRegistryCommand, GlueClient } from '@aws-sdk/client-glue';
import { avro } from 'msk-lambda-kit/avro';
import { jsonSchema } from 'msk-lambda-kit/json-schema';
import { protobuf } from 'msk-lambda-kit/protobuf';
import { glueRegistry } from 'msk-lambda-kit/registry';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { schemaUseOf } from '../../../lib/schema/definition.ts';
import { context, failure, hex, record } from '../../schema/helpers.ts';
import { invoice, invoiceSchema, order, orderText, shopProto } from '../../schema/samples.ts';
import { compileJava } from '../../support/java.ts';
import { pythonWith } from '../../support/python.ts';

const counter = record([
  { name: 'n', type: 'long' },
  { name: 'note', type: ['null', 'string'] },
]);
const inProto = (message: string, text: string, value: object) => ({
  ...{ name: message, format: 'PROTOBUF', schema: shopProto, message, text, value },
  codec: (registry) => protobuf<any>(shopProto, { registry, message }),
});
const cases = [
  {
    ...{
      name: 'Avro',
      format: 'AVRO',
      schema: JSON.stringify(counter),
      codec: (registry) => avro<any>(counter, { registry }),
    },
    ...{
      text: '{"n":-4503599627370497,"note":{"string":"Zoë"}}',
      value: { n: -4503599627370497n, note: 'Zoë' },
    },
  },
  {
    ...{
      name: 'JSON',
      format: 'JSON',
      schema: JSON.stringify(invoiceSchema),
      codec: (registry) => jsonSchema(invoiceSchema, { registry }),
    },
    ...{ text: '{"number":9007199254740993,"email":"zoe@example.com"}', value: invoice },
  },
  inProto('Order', orderText, order),
  inProto('Address', 'city: "Oslo"', { city: 'Oslo' }),
  inProto('Order.Line', 'sku: "s-1" price: 0.1', { sku: 's-1', price: 0.1 }),
].flatMap((one) =>
  (['none', 'zlib'] as const).map((compression) => ({
    ...one,
    compression,
    topic: `java-${one.name}-${compression}`,
  })),
);

const serveMoto = `import sys
from moto.server import ThreadedMotoServer
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()`;

let moto: ChildProcess;
let results: { theirs: string; wrote: string; read: string }[];

beforeAll(async () => {
  const [python, java] = await Promise.all([
    pythonWith(['moto[glue]==5.2.5', 'flask==3.1.3', 'flask-cors==6.0.5']),
    compileJava(new URL('GluePeer.java', import.meta.url), [
      'software.amazon.glue:schema-registry-serde:1.1.25',
    ]),
  ]);
  moto = spawn(python, ['-c', serveMoto], { stdio: ['pipe', 'pipe', 'ignore'] });
  const [port] = await Promise.race([
    once(moto.stdout!, 'data'),
    once(moto, 'exit').then(() => Promise.reject(new Error('moto did not start.'))),
  ]);
  const endpoint = `http://127.0.0.1:${Number(port)}`;
  vi.stubEnv('AWS_ENDPOINT_URL', endpoint);
  await new GlueClient().send(new CreateRegistryCommand({ RegistryName: 'shop' }));

  const written: object[] = [];
  for (const { codec, value, ...one } of cases) {
    const registry = glueRegistry({
      registryName: 'shop',
      autoRegister: true,
      compression: one.compression,
      timeoutMs: 60_000,
    });
    written.push({
      ...one,
      ours: (await codec(registry).encode(value, context({ topic: `node-${one.name}` }))).toString('hex'),
    });
  }
  results = JSON.parse(await java([endpoint], { input: JSON.stringify(written) }));
});
afterAll(() => moto?.kill());

const shop = () => glueRegistry({ registryName: 'shop', timeoutMs: 60_000 });

test.each(cases.map((one, index) => ({ ...one, index })))(
  "$name with $compression crosses to and from AWS's serde",
  async ({ codec, value, index }) => {
    const { theirs, wrote, read } = results[index];
    expect(read).toBe(wrote);
    expect(await codec(shop()).decode(hex(theirs), context())).toEqual(value);
  },
);

test('an Avro schema that Java registered is found without registering it again', async () => {
  const [{ codec, value, topic }] = cases;
  expect(await codec(shop()).encode(value, context({ topic }))).toEqual(hex(results[0].theirs));
});

test('an unknown version id is permanent', async () => {
  const error = await failure(() =>
    cases[0].codec(shop()).decode(hex(`0300${'1'.repeat(32)}0000`), context()),
  );
  expect(error).toMatchObject({ code: 'SCHEMA_NOT_FOUND', retriable: false });
});

test('a check tells new, registered and changed schemas apart', async () => {
  const statusOf = async (subject: string, schema: object) => {
    const { definition } = schemaUseOf(avro(schema))!;
    return (
      await shop()
        .store()
        .check(subject, definition!, () => ['differs'], context().deadline)
    ).status;
  };
  expect([
    await statusOf('absent', counter),
    await statusOf('node-Avro', counter),
    await statusOf('node-Avro', record([])),
  ]).toEqual(['new', 'registered', 'incompatible']);
});
