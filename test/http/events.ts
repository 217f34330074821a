interface Request {
  body: string | Buffer | object;
  headers?: Record<string, string>;
  method?: string;
}

function bodyFields(body: Request['body']) {
  if (Buffer.isBuffer(body)) return { body: body.toString('base64'), isBase64Encoded: true };
  return { body: typeof body === 'string' ? body : JSON.stringify(body), isBase64Encoded: false };
}

/** Payload format 1.0, which keeps the case of header names. */
export function restApiEvent(topic: string, { body, headers = {}, method = 'POST' }: Request) {
  return {
    resource: '/topics/{topic}',
    path: `/topics/${topic}`,
    httpMethod: method,
    headers,
    multiValueHeaders: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, [value]])),
    pathParameters: { topic },
    requestContext: { stage: 'prod' },
    ...bodyFields(body),
  };
}

/** Payload format 2.0 with no path parameters. */
export function functionUrlEvent(topic: string, { body, headers = {}, method = 'POST' }: Request) {
  return {
    version: '2.0',
    rawPath: `/topics/${topic}`,
    headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])),
    requestContext: { http: { method } },
    ...bodyFields(body),
  };
}

export function httpApiEvent(topic: string, request: Request) {
  return { ...functionUrlEvent(topic, request), rawPath: `/prod/topics/${topic}`, pathParameters: { topic } };
}
