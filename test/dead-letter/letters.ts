import { consumerLetter, producerLetter } from '../../lib/dead-letter/letter.ts';

export function storedRecord(offset: number, fields = {}) {
  return {
    topic: 'orders',
    partition: 0,
    offset,
    timestamp: 1_700_000_000_000 + offset,
    key: Buffer.from(`key-${offset}`),
    value: Buffer.from(`secret-${offset}`),
    headers: [{ name: 'x-event-id', value: Buffer.from(`event-${offset}`) }],
    ...fields,
  };
}

export function failedInConsumer(
  offset: number,
  fields = {},
  error: unknown = new Error('Provider is down'),
) {
  return consumerLetter(storedRecord(offset, fields), { group: 'billing', error, attempts: 3 });
}

export function failedInProducer(number: number, fields = {}) {
  const { partition, offset, ...record } = storedRecord(number);
  return producerLetter({ ...record, ...fields }, new Error('Kafka is down'));
}
