import { KitError } from '../errors.ts';

/** What the handler reads of a REST API, HTTP API or function URL event. */
export interface HttpEvent {
  readonly httpMethod?: string;
  readonly path?: string;
  readonly rawPath?: string;
  readonly headers?: Readonly<Record<string, string | undefined>> | null;
  readonly multiValueHeaders?: Readonly<Record<string, readonly string[] | undefined>> | null;
  readonly pathParameters?: Readonly<Record<string, string | undefined>> | null;
  readonly requestContext?: object;
  readonly body?: string | null;
  readonly isBase64Encoded?: boolean;
}

export interface HttpRequest {
  readonly method: string;
  /** Undefined when the path is not `/topics/{topic}`. */
  readonly topic: string | undefined;
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, string>;
  /** Lower case, without parameters. */
  readonly mediaType: string | undefined;
  readonly charset: string | undefined;
  readonly body: string;
  readonly isBase64Encoded: boolean;
}

export function readRequest(event: HttpEvent): HttpRequest {
  const method =
    event?.httpMethod ?? (event?.requestContext as { http?: { method?: string } } | undefined)?.http?.method;
  if (typeof method !== 'string' || typeof (event.body ?? '') !== 'string') {
    throw new KitError(
      'INVALID_EVENT',
      'This is no REST API, HTTP API or function URL event. Use a Lambda proxy integration, or createProducer() for other triggers.',
    );
  }
  const headers = new Map<string, string>();
  for (const [name, value] of Object.entries({ ...event.headers, ...event.multiValueHeaders })) {
    const last = typeof value === 'string' ? value : value?.at(-1);
    if (last !== undefined) headers.set(name.toLowerCase(), last.trim());
  }
  const contentType = headers.get('content-type') ?? '';
  return {
    method: method.toUpperCase(),
    // A stage or a custom domain's base path may come before /topics.
    topic:
      event.pathParameters?.topic ?? /\/topics\/([^/]+)\/?$/.exec(event.rawPath ?? event.path ?? '')?.[1],
    headers,
    mediaType: contentType.split(/[;,]/, 1)[0]?.trim().toLowerCase() || undefined,
    charset: /;\s*charset\s*=\s*"?([^\s;,"]+)/i.exec(contentType)?.[1],
    body: event.body ?? '',
    isBase64Encoded: event.isBase64Encoded === true,
  };
}
