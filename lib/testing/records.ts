import { type EncodedRecords, encodeRecords, type ProducerRecord } from '../producer/encode-records.ts';
import { deadlineIn } from '../runtime/deadline.ts';
import type { Codec } from '../topic/codec.ts';
import type { Topic } from '../topic/topic.ts';

const rawBytes: unique symbol = Symbol.for('msk-lambda-kit.raw');

export interface Raw {
  readonly [rawBytes]: Buffer;
}

/** A key or value that bypasses the topic's codec, as a careless producer's would. Text is taken as UTF-8. */
export function raw(content: string | Uint8Array): Raw {
  return { [rawBytes]: Buffer.from(content as string) };
}

/** A producer's record, whose key and value may also be `raw(...)`. */
export interface TestRecord<T extends Topic = Topic> extends Omit<ProducerRecord<T>, 'key' | 'value'> {
  readonly key?: ProducerRecord<T>['key'] | Raw;
  readonly value: ProducerRecord<T>['value'] | Raw;
}

/** Encodes as a producer does. `name` is the topic's name on the cluster. */
export async function encodeTestRecords(
  topic: Topic,
  name: string,
  records: readonly TestRecord[],
): Promise<EncodedRecords> {
  const lenient = { ...topic, key: passingRaw(topic.key), value: passingRaw(topic.value) };
  return encodeRecords(lenient, records, { name, deadline: deadlineIn(30_000) });
}

function passingRaw(codec: Codec): Codec {
  const encode: Codec['encode'] = (value, context) =>
    (value as Partial<Raw>)[rawBytes] ?? codec.encode(value, context);
  return Object.create(codec, { encode: { value: encode } });
}
