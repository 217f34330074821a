import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { createServer, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { deadlineIn, within } from '../../runtime/deadline.ts';
import { localAccount } from '../account.ts';
import type { LocalFunction } from '../functions/function.ts';
import { type LoopbackServer, listenOnLoopback, readBody } from '../loopback.ts';
import { matchRoute, type Route, type RouteMatch } from './routes.ts';

/** An API Gateway HTTP API with Lambda proxy integrations, payload format 2.0. It asks for no authorization. */
export interface Gateway extends LoopbackServer {
  /** By the route resource's id. */
  readonly routes: Map<string, Route>;
}

interface Answer {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body: Buffer | string;
}

const maxRequestBytes = 10 * 1024 * 1024;
const textTypes = /^(text\/|application\/(json|javascript|xml)\b)/i;

export async function startGateway(
  functions: ReadonlyMap<string, LocalFunction>,
  port = 0,
): Promise<Gateway> {
  const routes = new Map<string, Route>();

  async function answer(request: IncomingMessage): Promise<Answer> {
    const body = await readBody(request, maxRequestBytes);
    if (!body) return refusal(413, 'Request Entity Too Large');
    const match = matchRoute(routes.values(), request.method ?? '', request.url?.split('?')[0] ?? '');
    const target = match && functions.get(match.route.functionName);
    if (!target) return refusal(404, 'Not Found');
    const event = JSON.stringify(proxyEvent(request, body, match));
    const invocation = await within(deadlineIn(match.route.timeoutMs), 'invoking', () =>
      target.invoke(event),
    ).catch(() => undefined);
    if (!invocation || invocation.outcome === 'throttled') return refusal(503, 'Service Unavailable');
    if (invocation.outcome === 'too-large') return refusal(413, 'Request Entity Too Large');
    if (invocation.outcome === 'failed') return refusal(500, 'Internal Server Error');
    return proxyAnswer(invocation.payload);
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const send = ({ status, headers, body }: Answer): void =>
      void response.writeHead(status, headers).end(body);
    answer(request)
      .then(send)
      .catch(() => send(refusal(500, 'Internal Server Error')))
      .catch(() => response.destroy());
  });
  return { ...(await listenOnLoopback(server, port)), routes };
}

function refusal(status: number, message: string): Answer {
  return { status, headers: { 'content-type': 'application/json' }, body: JSON.stringify({ message }) };
}

function proxyEvent(request: IncomingMessage, body: Buffer, { route, pathParameters }: RouteMatch): object {
  const [, rawPath, rawQueryString = ''] = /^([^?]*)(?:\?(.*))?$/s.exec(request.url ?? '') ?? [];
  const { cookie, ...headers } = Object.fromEntries(
    Object.entries(request.headersDistinct).map(([name, values = []]) => [name, values.join(',')]),
  );
  const query = new URLSearchParams(rawQueryString);
  const isText =
    textTypes.test(headers['content-type'] ?? '') && !headers['content-encoding'] && isUtf8(body);
  return {
    version: '2.0',
    routeKey: route.key,
    rawPath,
    rawQueryString,
    cookies: cookie?.split(/; ?/),
    headers,
    queryStringParameters: rawQueryString
      ? Object.fromEntries([...query.keys()].map((name) => [name, query.getAll(name).join(',')]))
      : undefined,
    pathParameters: Object.keys(pathParameters).length > 0 ? pathParameters : undefined,
    requestContext: {
      accountId: localAccount,
      apiId: 'local',
      domainName: headers.host,
      domainPrefix: 'local',
      http: {
        method: request.method,
        path: rawPath,
        protocol: 'HTTP/1.1',
        sourceIp: '127.0.0.1',
        userAgent: headers['user-agent'] ?? '',
      },
      requestId: randomUUID(),
      routeKey: route.key,
      stage: '$default',
      timeEpoch: Date.now(),
    },
    body: body.length > 0 ? body.toString(isText ? 'utf8' : 'base64') : undefined,
    isBase64Encoded: body.length > 0 && !isText,
  };
}

function proxyAnswer(payload: string): Answer {
  const result = JSON.parse(payload);
  if (result?.statusCode === undefined) {
    const body = typeof result === 'string' ? result : payload;
    return { status: 200, headers: { 'content-type': 'application/json' }, body };
  }
  return {
    status: Number(result.statusCode),
    headers: { ...result.headers, ...(result.cookies && { 'set-cookie': result.cookies }) },
    body: Buffer.from(result.body ?? '', result.isBase64Encoded ? 'base64' : 'utf8'),
  };
}
