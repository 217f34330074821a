import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { lambdaContext } from '../support/lambda-context.ts';

export type Answer = { status?: number; headers?: Record<string, string>; body: string };

export const accessDenied: Answer = {
  status: 403,
  headers: { 'x-amzn-errortype': 'AccessDeniedException' },
  body: '{"message":"Not authorized."}',
};

/** Plays CloudFormation to a custom resource's handler. `aws` answers the handler's own SDK calls. */
export async function cloudFormation(
  handler: any,
  aws: (url: string, body: string) => Answer | Promise<Answer>,
) {
  const state = { refusals: 0, answers: [] as any[] };
  const server = createServer(async (request, response) => {
    const body = await text(request);
    if (request.url !== '/response') {
      const answer = await aws(request.url!, body);
      return response.writeHead(answer.status ?? 200, answer.headers).end(answer.body);
    }
    // S3 refuses a content type that the URL was not signed for.
    const refused = request.headers['content-type'] || request.method !== 'PUT' || state.refusals-- > 0;
    if (!refused) state.answers.push(JSON.parse(body));
    response.writeHead(refused ? 403 : 200).end();
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const url = `http://127.0.0.1:${(server.address() as any).port}`;
  vi.stubEnv('AWS_ENDPOINT_URL', url);
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  onTestFinished(() => {
    log.mockRestore();
    vi.unstubAllEnvs();
    server.close().closeAllConnections();
  });

  const asStrings = (value: unknown) =>
    value &&
    JSON.parse(
      JSON.stringify(value, (_, inner) =>
        ['number', 'boolean'].includes(typeof inner) ? String(inner) : inner,
      ),
    );

  async function send(
    RequestType: string,
    properties: object,
    more: { id?: string; before?: object; timeoutMs?: number } = {},
  ) {
    const event = {
      RequestType,
      ResponseURL: `${url}/response`,
      StackId: 'stack',
      RequestId: 'request',
      LogicalResourceId: 'Resource',
      PhysicalResourceId: more.id,
      ResourceProperties: asStrings(properties),
      OldResourceProperties: asStrings(more.before),
    };
    await handler(event, lambdaContext(more.timeoutMs ?? 100_000));
    if (state.answers.length !== 1) throw new Error(`CloudFormation got ${state.answers.length} answers.`);
    return state.answers.pop();
  }
  return { send, state };
}
