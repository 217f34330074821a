import type { ConnectionOptions } from '../auth/connection-options.ts';
import { configError } from '../errors.ts';
import type { LambdaContext } from '../runtime/deadline.ts';
import { instrumented } from '../runtime/telemetry.ts';
import type { StoredRecord } from '../topic/record.ts';
import type { Topic } from '../topic/topic.ts';
import { deliver } from './deliver.ts';
import { fingerprintOf } from './event/identity.ts';
import { groupByPartition } from './event/read-event.ts';
import { partitionName, toWire } from './event/wire.ts';
import { type Counts, countNames, type Invocation, noCounts } from './invocation.ts';
import type { AnyConsumerOptions, FailurePolicy } from './options.ts';
import type { Router } from './router.ts';
import { setUp } from './setup.ts';
import { withInvocation } from './with-invocation.ts';

/** What a consumer's code says, before any variable is read. */
export interface ConsumerDescription
  extends Pick<AnyConsumerOptions, 'groupId' | 'onFailure' | 'recovery' | 'connection'> {
  readonly topics: readonly Topic[];
}

export interface DriveOptions {
  /** Without the prefix. Default: the handler's. */
  readonly groupId?: string | undefined;
  /** Laid over the handler's. */
  readonly connection?: ConnectionOptions | undefined;
  /** Follow-up and error events are checked and not written. Default: false. */
  readonly mutePublish?: boolean | undefined;
  /** Bypasses dedupe and parking. Default: false. */
  readonly reprocess?: boolean | undefined;
  /** Default: `block` when reprocessing, else the handler's. */
  readonly onFailure?: FailurePolicy | undefined;
}

/** Runs a consumer's handler on records that did not come from Lambda. */
export interface ConsumerDriver {
  /** Rejects unless every record is settled. Given again, the same records resume where they stopped. */
  process(records: readonly StoredRecord[], context: LambdaContext): Promise<Counts>;
  /** Totals so far, including those of calls that rejected. */
  readonly counts: Readonly<Counts>;
  /** After `process` rejected: whether it had settled this record. Always false under `park`, whose table knows. */
  hasSettled(record: StoredRecord): boolean;
  close(): Promise<void>;
}

interface Attachment {
  readonly description: ConsumerDescription;
  drive(options: DriveOptions): ConsumerDriver;
}

/** Global, since the handler may come from another copy of the kit, such as a bundle's. */
const attachmentKey = Symbol.for('msk-lambda-kit.consumer');

export function attachDriver<T extends object>(handler: T, options: AnyConsumerOptions, router: Router): T {
  const { groupId, onFailure, recovery, connection } = options;
  const description = { topics: router.topics, groupId, onFailure, recovery, connection };
  const value: Attachment = { description, drive: (drive) => createDriver(options, router, drive) };
  return Object.defineProperty(handler, attachmentKey, { value });
}

export const describeConsumer = (handler: unknown): ConsumerDescription => attachmentOf(handler).description;

/** Reads the variables when called, and throws `INVALID_CONFIG` if the consumer cannot run with them. */
export function driveConsumer(handler: unknown, options: DriveOptions = {}): ConsumerDriver {
  return attachmentOf(handler).drive(options);
}

function attachmentOf(handler: unknown): Attachment {
  const attachment = typeof handler === 'function' && Reflect.get(handler, attachmentKey);
  if (!attachment)
    throw configError('This is not a consumer. Pass the function that createConsumer() returned, unwrapped.');
  return attachment;
}

function createDriver(options: AnyConsumerOptions, router: Router, drive: DriveOptions): ConsumerDriver {
  const { mutePublish, reprocess } = drive;
  if (reprocess && drive.onFailure === 'park') {
    throw configError("Reprocessing cannot park keys. Use onFailure 'block', 'skip' or 'dead-letter'.");
  }
  const given = Object.entries(drive.connection ?? {}).filter(([, value]) => value !== undefined);
  const merged = {
    ...options,
    groupId: drive.groupId ?? options.groupId,
    onFailure: drive.onFailure ?? (reprocess ? 'block' : options.onFailure),
    connection: { ...options.connection, ...Object.fromEntries(given) },
  };
  const consumer = setUp(merged, router, { mutePublish, reprocess, soleProcess: true });
  const counts = noCounts();
  async function process(invocation: Invocation, records: readonly StoredRecord[]): Promise<Counts> {
    await deliver(invocation, groupByPartition([[undefined, records.map(toWire)]]), false).finally(() => {
      for (const name of countNames) counts[name] += invocation.counts[name];
    });
    return invocation.counts;
  }
  return {
    counts,
    process: (records, context) =>
      instrumented(context, () =>
        withInvocation(consumer, context, (invocation) => process(invocation, records)),
      ),
    hasSettled: (record) =>
      consumer.visits.get(partitionName(record))?.note?.done.includes(fingerprintOf(toWire(record))) ?? false,
    close: () => consumer.writer.close(),
  };
}
