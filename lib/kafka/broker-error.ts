import { KitError } from '../errors.ts';
import { protocolErrors } from './protocol.ts';

/** The protocol's error codes that the kit acts on. */
export const errorCode = {
  unknownServerError: -1,
  corruptMessage: 2,
  unknownTopicOrPartition: 3,
  leaderNotAvailable: 5,
  notLeader: 6,
  requestTimedOut: 7,
  messageTooLarge: 10,
  networkException: 13,
  recordListTooLarge: 18,
  notEnoughReplicas: 19,
  notEnoughReplicasAfterAppend: 20,
  topicAuthorizationFailed: 29,
  clusterAuthorizationFailed: 31,
  invalidTimestamp: 32,
  outOfOrderSequence: 45,
  duplicateSequence: 46,
  invalidProducerEpoch: 47,
  storageError: 56,
  unknownProducerId: 59,
  invalidRecord: 87,
  throttlingQuotaExceeded: 89,
} as const;

/** An error code from a broker, by its name. `what` completes "while ...", and `detail` is the broker's own text. */
export function brokerError(code: number, what: string, detail?: string | null): KitError {
  const known = protocolErrors.find((error) => error.code === code);
  const reason = (detail || known?.message || 'See the Kafka protocol guide').replace(/[.\s]+$/, '');
  return new KitError(
    'BROKER_ERROR',
    `Kafka answered ${known?.type ?? `error ${code}`} while ${what}: ${reason}.`,
    {
      retriable: known?.retriable ?? code === errorCode.throttlingQuotaExceeded,
    },
  );
}

export function unknownTopicError(topic: string): KitError {
  return new KitError(
    'UNKNOWN_TOPIC',
    `Topic "${topic}" does not exist. Create it, or check its name and KAFKA_TOPIC_PREFIX.`,
  );
}
