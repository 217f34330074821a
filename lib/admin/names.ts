import { configError } from '../errors.ts';
import { topicNameProblem } from '../topic/names.ts';
import type { TopicRef } from './types.ts';

/** Checks the caller's names, and moves them to and from their form on the cluster. */
export interface Names {
  topic(topic: TopicRef): string;
  group(groupId: string): string;
  /** Undefined for a name that is not under the prefix. */
  unprefixed(name: string): string | undefined;
}

export function namesUnder(prefix: string): Names {
  return {
    topic(topic) {
      const name = typeof topic === 'string' ? topic : topic?.name;
      const problem = topicNameProblem(name) ?? topicNameProblem(prefix + name);
      if (problem) throw configError(`Invalid topic name ${JSON.stringify(name)}: ${problem}.`);
      return prefix + name;
    },
    group(groupId) {
      if (typeof groupId === 'string' && groupId.trim() !== '') return prefix + groupId;
      throw configError(`The group id is ${JSON.stringify(groupId)}. Give the consumer group's name.`);
    },
    unprefixed: (name) => (name.startsWith(prefix) ? name.slice(prefix.length) : undefined),
  };
}

export function checkCount(option: string, value: number, max: number = 2 ** 31 - 1, min = 1): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw configError(`${option} is ${value}. Give a whole number from ${min} to ${max}.`);
}

/** For calls in which a misspelt option would do harm unnoticed, as `dryrun` would. */
export function checkOptionNames<Options extends object>(
  what: string,
  options: Options,
  known: Record<keyof Options, true>,
): void {
  const unknown = Object.keys(options ?? {}).find((name) => !Object.hasOwn(known, name));
  if (unknown)
    throw configError(`${what} has no option "${unknown}". It takes ${Object.keys(known).join(', ')}.`);
}
