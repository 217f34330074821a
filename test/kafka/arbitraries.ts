import * as fc from 'fast-check';
import { contentSizes } from '../../lib/kafka/record-batch.ts';

const bytes = fc.option(fc.uint8Array({ maxLength: 200, size: 'max' }).map((array) => Buffer.from(array)));

export const timedRecords = fc.array(
  fc.record(
    {
      key: bytes,
      value: bytes,
      headers: fc.array(
        fc.record(
          { name: fc.oneof(fc.constant('same'), fc.string({ unit: 'binary' })), value: bytes },
          { noNullPrototype: true },
        ),
        { maxLength: 4 },
      ),
      timestamp: fc.oneof(fc.nat(1000), fc.integer({ min: 1.7e12, max: 1.8e12 }), fc.maxSafeNat()),
    },
    { noNullPrototype: true },
  ),
  { minLength: 1, maxLength: 80, size: 'max' },
);

export type TimedRecords = typeof timedRecords extends fc.Arbitrary<infer T> ? T : never;

export function contentOf(records: TimedRecords) {
  return { records, timestamps: records.map((record) => record.timestamp), sizes: contentSizes(records) };
}
