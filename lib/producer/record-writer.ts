import { nodeTls } from '../auth/node-tls.ts';
import { asKitError } from '../kafka/retry.ts';
import { perEnvironment } from '../runtime/environment.ts';
import { createKafkaWriter } from './delivery/kafka-writer.ts';
import { type DraftWriter, toOutgoing } from './draft.ts';
import { checkProducerOptions, type ProducerOptions } from './options.ts';
import { recordWriterService } from './writer.ts';

function writerFor(options: ProducerOptions): DraftWriter {
  const substitute = recordWriterService.substitute();
  if (!substitute) return createKafkaWriter(options);
  const standIn = substitute.withOptions?.(options) ?? substitute;
  return {
    write: (records, deadline) => standIn.write(records.map(toOutgoing), deadline),
    close: () => standIn.close(),
  };
}

/**
 * Checks the options at once. Variables are read on the first write, and a bad one fails that
 * write's records with INVALID_CONFIG. It adds the metrics RecordsWritten, BytesWritten, SendLatency,
 * SendRetries and Connects; RecordsFailed is the caller's, which may still queue a record.
 */
export function createRecordWriter(options: ProducerOptions = {}): DraftWriter {
  checkProducerOptions(options);
  // Lambda starts a function on a whole core, and Node's authorities load on another thread from when its module does.
  if (options.auth !== 'none') nodeTls();
  const slot = perEnvironment((): { writer?: DraftWriter } => ({}));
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
