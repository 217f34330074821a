import { checkTopic } from '../definition/checks.ts';
import { configError } from '../errors.ts';
import type { Decoded } from '../topic/codec.ts';
import { eventSetOf, valueCodecsOf } from '../topic/events.ts';
import type { EventName, EventTopic, Topic } from '../topic/topic.ts';
import { PermanentError } from './errors.ts';
import type { ConsumedEvent, ConsumedRecord, RecordContext, RecordHandler, Route } from './types.ts';

/** Handles a topic's records, or those with one event name. A named route wins over its topic's unnamed one. */
export function route<T extends Topic>(topic: T, handle: RecordHandler<NoInfer<T>>): Route;
export function route<T extends Topic & { readonly events?: undefined }>(
  topic: T,
  eventName: string,
  handle: RecordHandler<NoInfer<T>>,
): Route;
export function route<T extends EventTopic, Name extends EventName<T>>(
  topic: T,
  eventName: Name,
  handle: EventHandler<NoInfer<T>, NoInfer<Name>>,
): Route;
export function route(topic: Topic, second: string | RecordHandler, third?: RecordHandler): Route {
  checkTopic("A route's first argument", topic);
  const [eventName, handle] = typeof second === 'string' ? [second, third] : [undefined, second];
  if (typeof handle !== 'function') throw configError(`A route of topic "${topic.name}" has no handler.`);
  const events = eventSetOf(topic);
  if (events && eventName !== undefined && !events.codecs.has(eventName)) {
    const names = [...events.codecs.keys()].join(', ');
    throw configError(`Topic "${topic.name}" has no event "${eventName}" to route. It has ${names}.`);
  }
  return { topic, eventName, handle };
}

type EventHandler<T extends Topic, Name extends EventName<T> | undefined, Context = RecordContext> = (
  record: ConsumedEvent<T, Name>,
  context: Context,
) => unknown;

/**
 * A `handle` that calls one handler for each of a topic's events. It does not compile while one is missing.
 * `unnamed` gets the records with no name. It is required if the topic has a `value`; without it, a tombstone
 * that has no name fails.
 */
export function everyEvent<T extends EventTopic, Context = RecordContext>(
  topic: T,
  handlers: NoInfer<{ readonly [Name in EventName<T>]: EventHandler<T, Name, Context> }>,
  ...unnamed: NoInfer<
    [Decoded<NonNullable<T['unnamed']>>] extends [never]
      ? [unnamed?: EventHandler<T, undefined, Context>]
      : [unnamed: EventHandler<T, undefined, Context>]
  >
): (record: ConsumedRecord<T>, context: Context) => unknown;
export function everyEvent(
  topic: Topic,
  handlers: Readonly<Record<string, RecordHandler>>,
  unnamed?: RecordHandler,
): RecordHandler {
  checkTopic("everyEvent's first argument", topic);
  if (!eventSetOf(topic))
    throw configError(`everyEvent needs a topic with events, and "${topic.name}" has none.`);
  const byName = new Map<string | undefined, RecordHandler | undefined>([[undefined, unnamed]]);
  for (const [name, handle] of Object.entries(handlers ?? {}))
    byName.set(name, route(topic, name, handle).handle);
  for (const [name] of valueCodecsOf(topic)) {
    if (typeof byName.get(name) === 'function') continue;
    const what = name === undefined ? 'the records with no name, as its third argument' : `"${name}"`;
    throw configError(`everyEvent has no handler for ${what}, on topic "${topic.name}".`);
  }
  return (record, context) => (byName.get(record.event) ?? unrouted)(record, context);
}

export function unrouted(record: ConsumedRecord): never {
  throw new PermanentError(
    `No route of topic "${record.topic}" takes this record's event name. Add a route or a fallback.`,
  );
}
