import { asKitError } from '../kafka/retry.ts';
import { perEnvironment } from '../runtime/environment.ts';
import { createKafkaWriter } from './delivery/kafka-writer.ts';
import { checkProducerOptions, type ProducerOptions } from './options.ts';
import { type RecordWriter, recordWriterService } from './writer.ts';

function writerFor(options: ProducerOptions): RecordWriter {
  const standIn = recordWriterService.substitute();
  return standIn?.withOptions?.(options) ?? standIn ?? createKafkaWriter(options);
}

/**
 * Checks the options at once. Variables are read on the first write, and a bad one fails that
 * write's records with INVALID_CONFIG. It adds the metrics RecordsWritten, BytesWritten, SendLatency,
 * SendRetries and Connects; RecordsFailed is the caller's, which may still queue a record.
 */
export function createRecordWriter(options: ProducerOptions = {}): RecordWriter {
  checkProducerOptions(options);
  const slot = perEnvironment((): { writer?: RecordWriter } => ({}));
  return {
    write(records, deadline) {
      try {
        const current = slot();
        current.writer ??= writerFor(options);
        return current.writer.write(records, deadline);
      } catch (cause) {
        const error = asKitError(cause);
        return Promise.resolve(records.map(() => ({ status: 'failed', error })));
      }
    },
    close: async () => slot().writer?.close(),
  };
}
