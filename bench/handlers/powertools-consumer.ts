import { kafkaConsumer } from '@aws-lambda-powertools/kafka';
import { fingerprint, orderAvro, orderProto } from '../workloads.ts';

const schemas = {
  json: async () => undefined,
  avro: async () => orderAvro,
  protobuf: async () => (await import('protobufjs')).default.parse(orderProto).root.lookupType('Order'),
};

const type = process.env.FORMAT;
let sum = 0;

export const checksum = (): number => sum;

export const handler = kafkaConsumer(
  async (event) => {
    // Each getter decodes again when it is read again, so each is read once.
    for (const { key, value, headers } of event.records) {
      sum += fingerprint(key, value, headers[0].source, headers[1]['content-type'], headers[2].tenant);
    }
  },
  { value: { type, schema: await schemas[type]() } },
);
