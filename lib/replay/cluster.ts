import type { ProducerOptions } from '../producer/options.ts';
import { createRecordWriter } from '../producer/record-writer.ts';
import { variable } from '../runtime/environment.ts';
import type { Cluster } from './run.ts';

export function configuredCluster(options: ProducerOptions): Cluster {
  // A letter is deleted on the writer's word, so every replica must have the record.
  const writer = createRecordWriter({ ...options, acks: 'all' });
  return {
    topicPrefix: options.topicPrefix ?? variable('KAFKA_TOPIC_PREFIX') ?? '',
    writer,
    async *read(range, deadline) {
      const { readRecords } = await import('../kafka/read/reader.ts');
      const span =
        'from' in range
          ? { from: range.from }
          : { partitions: [range.partition], from: range.first, to: range.last + 1 };
      yield* readRecords(options, { topic: range.topic, deadline, ...span });
    },
  };
}
