import { configError } from '../errors.ts';
import { groupBy } from '../runtime/group-by.ts';
import { bytes } from '../topic/bytes.ts';
import { eventNameHeader } from '../topic/event-id.ts';
import { eventSetOf } from '../topic/events.ts';
import { text } from '../topic/text.ts';
import type { Topic } from '../topic/topic.ts';
import { isUnknownEvent } from './decode/decode-event.ts';
import type { AnyConsumerOptions } from './options.ts';
import { route, unrouted } from './routes.ts';
import type { ConsumedRecord, Middleware, RecordHandler, Route } from './types.ts';

/** How one topic's records are decoded and handled. */
export interface Binding {
  readonly topic: Pick<Topic, 'name' | 'key' | 'value'>;
  readonly handle: RecordHandler;
}

export interface Router {
  readonly topics: readonly Topic[];
  /** Takes the name without the prefix. Undefined if the consumer does not take that topic. */
  bindingOf(name: string): Binding | undefined;
  eventNameOf(record: ConsumedRecord): string | undefined;
}

export function createRouter(options: AnyConsumerOptions): Router {
  const { topic, fallback, middleware = [], eventName = eventNameHeader } = options;
  const readName =
    typeof eventName === 'function' ? eventName : (record: ConsumedRecord) => record.headers.get(eventName);
  const routes = options.routes ?? [route(topic as Topic, options.handle ?? unrouted)];
  if (routes.some((each) => typeof each?.handle !== 'function' || !each.topic))
    throw configError('Make each of routes with route().');
  const topics = [...new Set(routes.map((each) => each.topic))];
  // On a topic with events, the name was found before the value was decoded.
  const withEvents = new Set(topics.filter(eventSetOf).map(({ name }) => name));
  const eventNameOf = (record: ConsumedRecord) =>
    withEvents.has(record.topic) ? record.event : readName(record);
  const wrap = (handle: RecordHandler): RecordHandler => middleware.reduceRight(applyMiddleware, handle);

  const bindings = new Map<string, Binding>();
  for (const [topic, own] of groupBy(routes, (each) => each.topic)) {
    if (bindings.has(topic.name))
      throw configError(`The routes use two definitions of topic "${topic.name}". Use one for all of them.`);
    const handlers = handlersByName(own);
    const otherwise = handlers.get(undefined) ?? fallback ?? unrouted;
    const hasNames = own.some((each) => each.eventName !== undefined);
    const handle: RecordHandler = (record, context) => {
      // An event that the definition lacks arrives as bytes, which only the fallback expects.
      if (fallback && isUnknownEvent(record)) return fallback(record, context);
      return ((hasNames && handlers.get(eventNameOf(record))) || otherwise)(record, context);
    };
    bindings.set(topic.name, { topic, handle: wrap(handle) });
  }
  const bindingOf = (name: string): Binding | undefined =>
    bindings.get(name) ??
    (fallback && { topic: { name, key: text(), value: bytes() }, handle: wrap(fallback) });
  return { topics, bindingOf, eventNameOf };
}

function handlersByName(routes: readonly Route[]): Map<string | undefined, RecordHandler> {
  const handlers = new Map<string | undefined, RecordHandler>();
  for (const { topic, eventName, handle } of routes) {
    const event = eventName === undefined ? '' : ` and event "${eventName}"`;
    if (handlers.has(eventName))
      throw configError(`Two routes take topic "${topic.name}"${event}. Remove one.`);
    handlers.set(eventName, handle);
  }
  return handlers;
}

function applyMiddleware(inner: RecordHandler, middleware: Middleware): RecordHandler {
  return async (record, context) => {
    let running: Promise<void> | undefined;
    const result = middleware(record, context, (changed = record) => {
      const call = (async () => void (await inner(withRaw(changed, record), context)))();
      const ended = (): void => {
        if (running === call) running = undefined;
      };
      running = call;
      call.then(ended, ended);
      return call;
    });
    // A middleware that forgot to await `next` must not make a running record count as handled.
    const forgotten = running;
    if (result instanceof Promise) await result;
    else await forgotten;
    await running;
  };
}

/** `raw` is made on demand, as is `event` on a topic without events, so a spread does not copy them. */
function withRaw(changed: ConsumedRecord, original: ConsumedRecord): ConsumedRecord {
  if ('raw' in changed) return changed;
  return {
    get event() {
      return original.event;
    },
    ...(changed as ConsumedRecord),
    raw: original.raw,
  };
}
