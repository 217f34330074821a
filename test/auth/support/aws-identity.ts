import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

/** STS and Secrets Manager on loopback, for the real SDK. */
export async function startAwsIdentity() {
  const state = {
    calls: [] as Record<string, string>[],
    /** By secret id, then by stage. */
    secrets: {} as Record<string, Record<string, string>>,
    fault: undefined as 'denied' | 'down' | 'hang' | undefined,
    issue: (_call: Record<string, string>): any => ({
      accessKeyId: `ASIA${state.calls.length}`,
      secretAccessKey: 'issued-secret',
      sessionToken: 'issued-session',
      expiration: new Date(Date.now() + 3_600_000),
    }),
  };

  async function sts(call) {
    if (state.fault) {
      const [status, code] = state.fault === 'denied' ? [403, 'AccessDenied'] : [503, 'ServiceUnavailable'];
      return [
        status,
        `<ErrorResponse><Error><Code>${code}</Code><Message>${code}</Message></Error></ErrorResponse>`,
      ];
    }
    const issued = await state.issue(call);
    const credentials = `<AccessKeyId>${issued.accessKeyId}</AccessKeyId><SecretAccessKey>${issued.secretAccessKey}</SecretAccessKey><SessionToken>${issued.sessionToken}</SessionToken><Expiration>${issued.expiration.toISOString()}</Expiration>`;
    const { Action } = call;
    return [
      200,
      `<${Action}Response><${Action}Result><Credentials>${credentials}</Credentials></${Action}Result></${Action}Response>`,
    ];
  }

  function secretsManager({ SecretId, VersionStage }) {
    const error = (status, type) => [status, JSON.stringify({ __type: type, message: type })];
    if (state.fault === 'denied') return error(400, 'AccessDeniedException');
    if (state.fault === 'down') return error(500, 'InternalServiceError');
    const SecretString = state.secrets[SecretId]?.[VersionStage];
    return SecretString === undefined
      ? error(400, 'ResourceNotFoundException')
      : [200, JSON.stringify({ SecretString })];
  }

  const server = createServer(async (request, response) => {
    const body = await text(request);
    const isSecret = 'x-amz-target' in request.headers;
    const [, signedBy, region] =
      /Credential=([^/]+)\/\d+\/([^/]+)/.exec(request.headers.authorization ?? '') ?? [];
    const call = {
      ...(isSecret ? JSON.parse(body) : Object.fromEntries(new URLSearchParams(body))),
      signedBy,
      region,
    };
    state.calls.push(call);
    if (state.fault === 'hang') return;
    const [status, answer] = isSecret ? secretsManager(call) : await sts(call);
    // The SDK corrects its clock by this header, which would undo a test's fake one.
    response.sendDate = false;
    response
      .writeHead(status, { 'content-type': isSecret ? 'application/x-amz-json-1.1' : 'text/xml' })
      .end(answer);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  return Object.assign(state, {
    url: `http://127.0.0.1:${(server.address() as any).port}`,
    close() {
      server.closeAllConnections();
      server.close();
    },
  });
}
