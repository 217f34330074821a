import { createRecordWriter } from '../producer/record-writer.ts';
import { traceHeaders } from '../producer/trace-headers.ts';
import type { OutgoingRecord } from '../producer/writer.ts';
import {
  atMost,
  deadlineIn,
  invocationDeadline,
  type LambdaContext,
  remainingMs,
} from '../runtime/deadline.ts';
import { perEnvironment, prefixed } from '../runtime/environment.ts';
import { addMetric, instrumented, kitLogger } from '../runtime/telemetry.ts';
import { readBody } from './body.ts';
import { deliver } from './deliver.ts';
import { type EncodeTarget, encodeRecordForm } from './encode-form.ts';
import { eventIdsFor } from './event-ids.ts';
import { checkGrantedTopics, failureQueue, type HttpProducerOptions, httpSettings } from './options.ts';
import { jsonProtocol, ndjsonProtocol, type Protocol } from './protocol.ts';
import type { RecordForm } from './record-form.ts';
import { aboutRecord, quoted, Refusal } from './refusal.ts';
import { type HttpEvent, type HttpRequest, readRequest } from './request.ts';
import type { HttpResponse } from './responses.ts';
import { restProxyBinary, restProxyJson } from './rest-proxy.ts';

export interface HttpProducerHandler {
  (event: HttpEvent, context?: LambdaContext): Promise<HttpResponse>;
  /** Ends the Kafka connections. A Lambda function need not call it. */
  close(): Promise<void>;
}

const protocols = new Map<string, Protocol>([
  ['application/json', jsonProtocol],
  ['application/x-ndjson', ndjsonProtocol],
  ['application/ndjson', ndjsonProtocol],
  ['application/jsonl', ndjsonProtocol],
  ['application/vnd.kafka.json.v2+json', restProxyJson],
  ['application/vnd.kafka.binary.v2+json', restProxyBinary],
]);

/** API Gateway hangs up after 29 s, whatever the function's timeout. */
const gatewayLimitMs = 28_000;
const responseMarginMs = 500;

/**
 * The handler of `POST /topics/{topic}`, for a REST API, an HTTP API or a function URL.
 * It checks the whole request before it writes anything. Create it at module scope, so that its
 * connections survive between invocations.
 */
export function createHttpProducer(options: HttpProducerOptions): HttpProducerHandler {
  const settings = httpSettings(options);
  const writer = createRecordWriter(options);
  const deployment = perEnvironment(() => {
    checkGrantedTopics(settings.topics);
    return { queue: failureQueue(options) };
  });

  /** Everything up to the write. Its own function, so that the body's text can be freed while Kafka is awaited. */
  async function prepare(request: HttpRequest, target: EncodeTarget, protocol: Protocol) {
    const forms = protocol.read(await readBody(request, settings.maxBodyBytes), settings);
    const ids = eventIdsFor(forms, target.name, request.headers.get('idempotency-key'));
    return { ids, records: await encodeAll(forms, ids, target) };
  }

  async function respond(request: HttpRequest, context: LambdaContext | undefined): Promise<HttpResponse> {
    const { queue } = deployment();
    const deadline = atMost(
      context ? invocationDeadline(context, responseMarginMs) : deadlineIn(Infinity),
      gatewayLimitMs,
    );
    const protocol = protocols.get(request.mediaType ?? 'application/json');
    try {
      if (request.topic === undefined)
        throw new Refusal('Send records to POST /topics/{topic}.', { status: 404 });
      const topic = settings.topics.get(request.topic);
      if (!topic) throw new Refusal(`This API has no topic ${quoted(request.topic)}.`, { status: 404 });
      if (request.method !== 'POST') throw new Refusal('Records are sent with POST.', { status: 405 });
      if (!protocol) {
        throw new Refusal(
          `Content-Type ${quoted(request.mediaType ?? '')} is not supported. Use one of: ${[...protocols.keys()].join(', ')}.`,
          { status: 415 },
        );
      }
      const target = {
        topic,
        name: prefixed(topic.name, options.topicPrefix),
        // A slow schema registry must leave time to write.
        deadline: atMost(deadline, remainingMs(deadline) / 2),
        encodeField: protocol.encodeField,
        trace: traceHeaders(request.headers),
      };
      const { ids, records } = await prepare(request, target, protocol);
      const route = { writer, queue: protocol.canQueue ? queue : undefined, timeoutMs: settings.timeoutMs };
      return protocol.answer(await deliver(records, route, deadline), ids);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      addMetric('RequestsRefused');
      if (error.status === 503) kitLogger().error('A request could not be encoded', { error });
      return (protocol ?? jsonProtocol).refuse(error);
    }
  }

  const handler = (event: HttpEvent, context?: LambdaContext): Promise<HttpResponse> =>
    instrumented(context, () => respond(readRequest(event), context));
  return Object.assign(handler, { close: () => writer.close() });
}

async function encodeAll(
  forms: readonly RecordForm[],
  ids: readonly string[],
  target: EncodeTarget,
): Promise<OutgoingRecord[]> {
  const records: OutgoingRecord[] = [];
  for (const [index, form] of forms.entries()) {
    try {
      records.push(await encodeRecordForm(form, ids[index] as string, target));
    } catch (error) {
      throw aboutRecord(error, index);
    }
  }
  return records;
}
