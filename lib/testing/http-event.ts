import { randomUUID } from 'node:crypto';
import type { HttpEvent } from '../http/request.ts';
import type { Topic } from '../topic/topic.ts';

export interface HttpEventOptions {
  /** Default: `http-api`. */
  readonly source?: 'http-api' | 'rest-api' | 'function-url';
  /** Default: `POST`. */
  readonly method?: string;
  /** Default: `content-type: application/json`, which stays unless it is given. */
  readonly headers?: Readonly<Record<string, string>>;
}

/**
 * The event of a request to `/topics/{topic}`. A string or bytes are the body as they are, and anything
 * else is sent as JSON.
 */
export function httpEvent(topic: Topic | string, body: unknown, options: HttpEventOptions = {}): HttpEvent {
  const { source = 'http-api', method = 'POST' } = options;
  const name = typeof topic === 'string' ? topic : topic.name;
  const path = `/topics/${encodeURIComponent(name)}`;
  const given = Object.entries(options.headers ?? {});
  if (!given.some(([header]) => header.toLowerCase() === 'content-type')) {
    given.push(['content-type', 'application/json']);
  }
  const isBase64Encoded = body instanceof Uint8Array;
  const text =
    typeof body === 'string'
      ? body
      : isBase64Encoded
        ? Buffer.from(body).toString('base64')
        : JSON.stringify(body);
  const requestId = randomUUID();

  if (source === 'rest-api') {
    const event = {
      resource: '/topics/{topic}',
      path,
      httpMethod: method,
      headers: Object.fromEntries(given),
      multiValueHeaders: Object.fromEntries(given.map(([header, value]) => [header, [value]])),
      queryStringParameters: null,
      pathParameters: { topic: name },
      requestContext: { requestId, httpMethod: method, path: `/prod${path}`, stage: 'prod' },
      body: text ?? null,
      isBase64Encoded,
    };
    return event;
  }
  const routeKey = source === 'http-api' ? `${method} /topics/{topic}` : '$default';
  const event = {
    version: '2.0',
    routeKey,
    rawPath: path,
    rawQueryString: '',
    headers: Object.fromEntries(given.map(([header, value]) => [header.toLowerCase(), value])),
    ...(source === 'http-api' && { pathParameters: { topic: name } }),
    requestContext: { requestId, routeKey, stage: '$default', http: { method, path, sourceIp: '127.0.0.1' } },
    body: text,
    isBase64Encoded,
  };
  return event;
}
