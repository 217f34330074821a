import { type Codec, createConsumer, defineTopic, json } from '../../lib/index.ts';
import { fingerprint, type Order, orderAvro, orderProto } from '../workloads.ts';

const codecs: Record<string, () => Promise<Codec<Order>>> = {
  json: async () => json<Order>(),
  avro: async () => (await import('../../lib/schema/avro/index.ts')).avro<Order>(orderAvro),
  protobuf: async () =>
    (await import('../../lib/schema/protobuf/index.ts')).protobuf<Order, Order>(orderProto),
};

let sum = 0;

export const checksum = (): number => sum;

export const handler = createConsumer({
  topic: defineTopic({ name: 'orders', value: await codecs[process.env.FORMAT]() }),
  handle: async ({ key, value, headers }) => {
    sum += fingerprint(key, value, headers.get('source'), headers.get('content-type'), headers.get('tenant'));
  },
});
