import { configError } from '../errors.ts';
import type { Codec } from './codec.ts';
import { topicNameProblem } from './names.ts';
import { text } from './text.ts';

export interface TopicOptions<Value extends Codec, Key extends Codec> {
  /** The name without `KAFKA_TOPIC_PREFIX`. */
  readonly name: string;
  /** It can grow, never shrink. Default: a new topic gets 6, and an existing one keeps what it has. */
  readonly partitions?: number;
  /** Default: the cluster's. */
  readonly replicationFactor?: number;
  /** Kafka topic configs, such as `retention.ms`. Default: the cluster's. */
  readonly configs?: Readonly<Record<string, string | number | boolean>>;
  /** Default: `text()`. */
  readonly key?: Key;
  readonly value: Value;
}

export interface Topic<Value extends Codec = Codec, Key extends Codec = Codec> {
  readonly name: string;
  readonly partitions: number | undefined;
  readonly replicationFactor: number | undefined;
  readonly configs: Readonly<Record<string, string>>;
  readonly key: Key;
  readonly value: Value;
}

/** How many partitions a new topic gets when its definition does not say. */
export const defaultPartitions = 6;

/** One definition gives a topic's validation, its types, the topic itself and its IAM grants. */
export function defineTopic<Value extends Codec, Key extends Codec = Codec<string>>(
  options: TopicOptions<Value, Key>,
): Topic<Value, NoInfer<Key>> {
  const { name, partitions, replicationFactor, configs = {}, key = text() as Codec as Key, value } = options;
  const problem = topicNameProblem(name);
  if (problem) throw configError(`Invalid topic name ${JSON.stringify(name)}: ${problem}.`);
  for (const [option, count] of Object.entries({ partitions, replicationFactor })) {
    if (count !== undefined && !(Number.isInteger(count) && count >= 1)) {
      throw configError(`Topic "${name}": ${option} is ${count}; give a whole number of at least 1.`);
    }
  }
  for (const [option, codec] of Object.entries({ key, value })) {
    if (typeof codec?.decode !== 'function' || typeof codec.encodeJson !== 'function') {
      throw configError(
        `Topic "${name}": ${option} must be a codec, such as json(schema), text() or bytes().`,
      );
    }
  }
  const configText = Object.fromEntries(Object.entries(configs).map(([config, to]) => [config, String(to)]));
  return Object.freeze({ name, partitions, replicationFactor, configs: configText, key, value });
}
