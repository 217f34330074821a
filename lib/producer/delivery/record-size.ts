import type { BrokerAddress } from '../../auth/connection-options.ts';
import { KitError } from '../../errors.ts';
import type { Compression } from '../../kafka/compression/index.ts';
import {
  headerLimits,
  isServerless,
  maxHeaderNameBytes,
  maxHeaders,
  maxServerlessBatchBytes,
  maxWrittenBatchBytes,
} from '../../kafka/limits.ts';
import { headerCount } from '../../kafka/record-batch.ts';
import { allHeaders, type Draft } from '../draft.ts';

/** A size that no topic's settings can raise. */
export interface SizeLimit {
  readonly bytes: number;
  readonly name: string;
}

export function sizeLimitFor(brokers: readonly BrokerAddress[], compression: Compression): SizeLimit {
  return isServerless(brokers) && compression === 'none'
    ? { bytes: maxServerlessBatchBytes, name: "MSK Serverless's limit of 8 MiB" }
    : { bytes: maxWrittenBatchBytes, name: 'the limit of 90 MiB before compression' };
}

/** Set for a record that no broker would take, or that the kit's reader could not read back. */
export function sizeError(record: Draft, size: number, limit: SizeLimit): KitError | undefined {
  if (size > limit.bytes) {
    return new KitError(
      'RECORD_TOO_LARGE',
      `A record of ${size} bytes is over ${limit.name}. Make it smaller, or store the data elsewhere and send its address.`,
    );
  }
  const hasLongNames =
    size > maxHeaderNameBytes &&
    allHeaders(record).reduce((sum, { name }) => sum + Buffer.byteLength(name), 0) > maxHeaderNameBytes;
  return headerCount(record) > maxHeaders || hasLongNames
    ? new KitError(
        'RECORD_TOO_LARGE',
        `A record has more than ${headerLimits}. Move that data into its value.`,
      )
    : undefined;
}
