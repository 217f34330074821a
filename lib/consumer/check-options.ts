import { checkTopic, oneOf } from '../definition/checks.ts';
import { recoveryProblem } from '../definition/recovery.ts';
import { configError } from '../errors.ts';
import { checkTracing } from '../runtime/tracing.ts';
import { type AnyConsumerOptions, failurePolicies } from './options.ts';

const knownOptions: Record<Exclude<keyof AnyConsumerOptions, 'publishes'>, true> = {
  topic: true,
  handle: true,
  handleBatch: true,
  routes: true,
  fallback: true,
  middleware: true,
  onFailure: true,
  groupId: true,
  concurrency: true,
  order: true,
  keyless: true,
  timeoutMs: true,
  retry: true,
  recovery: true,
  limiters: true,
  dedupe: true,
  parking: true,
  partialResponses: true,
  eventName: true,
  unknownEvents: true,
  eventId: true,
  errorEvents: true,
  deadLetter: true,
  connection: true,
  hooks: true,
  tracing: true,
};

function refuseIf(isWrong: unknown, problem: string): void {
  if (isWrong) throw configError(problem);
}

const isFunction = (value: unknown): boolean => typeof value === 'function';

/** Refuses what is wrong whatever the environment. */
export function checkOptions(options: AnyConsumerOptions): void {
  const known = Object.keys(knownOptions);
  const unknown = Object.keys(options ?? {}).find((name) => !known.includes(name));
  refuseIf(unknown, `createConsumer has no option "${unknown}". It takes ${known.join(', ')}.`);
  checkHandlers(options ?? {});
  checkTracing(options.tracing);
  const { onFailure, order, keyless, deadLetter, eventId, retry, parking, dedupe, limiters = {} } = options;
  oneOf('onFailure', onFailure, failurePolicies);
  oneOf('unknownEvents', options.unknownEvents, ['fail', 'ignore']);
  oneOf('order', order, ['key', 'partition']);
  oneOf('keyless', keyless, ['ordered', 'parallel']);
  const problem = recoveryProblem(options.recovery, onFailure);
  if (problem) throw configError(problem);
  const contradicts = order === 'partition' && keyless === 'parallel';
  refuseIf(contradicts, "order: 'partition' contradicts keyless: 'parallel'. Remove one of them.");
  refuseIf(deadLetter?.queueUrl && deadLetter.topic, 'deadLetter takes a queueUrl or a topic, not both.');
  const findsId = eventId === undefined || isFunction(eventId) || (eventId && typeof eventId === 'string');
  refuseIf(!findsId, "eventId must be a header's name, or a function of the record.");
  refuseIf(
    retry !== undefined && typeof retry !== 'object',
    'retry must be an object, such as { attempts: 3 }.',
  );
  atLeast(0, { 'retry.baseDelayMs': retry?.baseDelayMs, 'retry.maxDelayMs': retry?.maxDelayMs });
  atLeast(1, {
    concurrency: options.concurrency,
    timeoutMs: options.timeoutMs,
    'retry.attempts': retry?.attempts,
    'parking.maxKeys': parking?.maxKeys,
    'parking.maxRecords': parking?.maxRecords,
    'dedupe.ttlSeconds': typeof dedupe === 'object' ? dedupe.ttlSeconds : undefined,
    ...Object.fromEntries(Object.entries(limiters).map(([name, slots]) => [`limiters.${name}`, slots])),
  });
}

function checkHandlers(options: AnyConsumerOptions): void {
  const { topic, handle, handleBatch, routes, fallback, middleware = [], errorEvents } = options;
  const forms = [handle, handleBatch, routes].filter((form) => form !== undefined);
  refuseIf(forms.length !== 1, 'createConsumer takes exactly one of handle, handleBatch and routes.');
  refuseIf(routes && topic, 'With routes, each route names its topic. Remove the topic option.');
  refuseIf(routes && !(Array.isArray(routes) && routes.length > 0), 'routes must list at least one route().');
  refuseIf(!routes && fallback, 'fallback needs routes.');
  if (!routes) checkTopic('topic', topic);
  if (errorEvents !== undefined) checkTopic('errorEvents', errorEvents);
  for (const [name, value] of Object.entries({ handle, handleBatch, fallback }))
    refuseIf(value !== undefined && !isFunction(value), `${name} must be a function.`);
  const isList = Array.isArray(middleware) && middleware.every(isFunction);
  refuseIf(!isList, 'middleware must be a list of functions.');
  const wrapsBatch = handleBatch && middleware.length > 0;
  refuseIf(wrapsBatch, 'middleware wraps single records, so it cannot be used with handleBatch.');
}

function atLeast(least: number, values: Record<string, number | undefined>): void {
  for (const [name, value = least] of Object.entries(values)) {
    const fits = Number.isInteger(value) && value >= least;
    refuseIf(!fits, `${name} is ${value}; give a whole number of at least ${least}.`);
  }
}
