import { bytes } from '../topic/bytes.ts';
import { andThen, type Codec, type CodecContext, type MaybePromise } from '../topic/codec.ts';
import type { Delivery } from './deliver.ts';
import type { FieldEncoder } from './encode-form.ts';
import type { Protocol } from './protocol.ts';
import { readJsonRecords } from './record-list.ts';
import type { Refusal } from './refusal.ts';
import { explainedFailures, type HttpResponse, jsonResponse } from './responses.ts';

const responseType = 'application/vnd.kafka.v2+json';

const recordForm = {
  dialect: { fields: ['key', 'value', 'partition'], valueOptional: true },
  ignoredFields: ['key_schema', 'key_schema_id', 'value_schema', 'value_schema_id'],
};

/**
 * The produce call of Confluent's REST Proxy v2. The client decides the bytes, as it does there, so keys stay on
 * their partitions; the topic's codec only checks that consumers can read them.
 */
function restProxyProtocol(encodeField: FieldEncoder): Protocol {
  return {
    // Its clients would take "queued" for "written". They get a retriable error instead.
    canQueue: false,
    encodeField,
    read: (body, limits) => readJsonRecords(body, { ...limits, ...recordForm }),
    answer,
    refuse,
  };
}

export const restProxyJson: Protocol = restProxyProtocol((codec, text, context) =>
  readable(Buffer.from(context.field === 'key' ? withProxyEscapes(text) : text), codec, context),
);

export const restProxyBinary: Protocol = restProxyProtocol((codec, text, context) =>
  andThen(bytes().encodeJson(text, context), (decoded) => readable(decoded, codec, context)),
);

/** Unlike `JSON.stringify`, the proxy escapes surrogate pairs, and writes upper-case hexadecimal. */
function withProxyEscapes(json: string): string {
  return json.replace(/\\u(....)|\\.|[\ud800-\udfff]/g, (match, digits: string | undefined) => {
    const hex = match.length === 1 ? match.charCodeAt(0).toString(16) : digits;
    return hex ? `\\u${hex.toUpperCase()}` : match;
  });
}

function readable(field: Buffer, codec: Codec, context: CodecContext): MaybePromise<Buffer> {
  return andThen(codec.decode(field, { ...context, headers: [] }), () => field);
}

function answer(deliveries: readonly Delivery[]): HttpResponse {
  let failures = 0;
  let status = 200;
  const offsets = deliveries.map((delivery) => {
    if (delivery.status === 'queued') throw new Error('A REST Proxy record is never queued.');
    if (delivery.status === 'written') {
      return { partition: delivery.partition, offset: delivery.offset, error_code: null, error: null };
    }
    const { code, message, retriable } = delivery.error;
    const error = ++failures <= explainedFailures ? message : code;
    let errorCode = retriable ? 50003 : 50002;
    if (code === 'AUTHENTICATION_FAILED') [status, errorCode] = [401, 40101];
    if (code === 'AUTHORIZATION_FAILED') [status, errorCode] = [403, 40301];
    return { partition: null, offset: null, error_code: errorCode, error };
  });
  return jsonResponse(status, responseType, { offsets, key_schema_id: null, value_schema_id: null });
}

function refuse({ status, message, field }: Refusal): HttpResponse {
  // It keeps 400 for broken JSON, and answers 422 for well-formed JSON that it cannot use.
  const restStatus = status === 400 && field !== undefined ? 422 : status;
  return jsonResponse(restStatus, responseType, { error_code: status === 404 ? 40401 : restStatus, message });
}
