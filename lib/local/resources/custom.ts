import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { KitError } from '../../errors.ts';
import { listenOnLoopback, readBody } from '../loopback.ts';
import { functionNameOf } from '../mapping/config.ts';
import { arnIn, type Provider } from './provider.ts';

interface Answer {
  readonly Status: string;
  readonly Reason?: string;
  readonly PhysicalResourceId: string;
  readonly Data?: Record<string, unknown>;
}

const maxAnswerBytes = 4096;
/** On AWS a handler waits minutes for a new grant to take effect. Here one that is missing stays missing. */
const patienceMs = 45_000;

/** Invokes the resource's own function as CloudFormation would, and takes the answer that it sends back. */
export const customResource: Provider<{ ServiceToken: string }> = async (resource, cloud) => {
  const { properties, previous, stack } = resource;
  const target = cloud.functions.get(functionNameOf(properties.ServiceToken));
  if (!target) throw new KitError('LOCAL_RUN_FAILED', 'Its function does not run locally.');
  let answer: Buffer | undefined;
  const secretPath = `/${randomUUID()}`;
  const server = await listenOnLoopback(
    createServer(async (request, response) => {
      const body = await readBody(request, maxAnswerBytes).catch(() => undefined);
      if (request.url === secretPath && request.method === 'PUT') answer = body;
      response.end();
    }),
  );
  const event = {
    RequestType: previous ? 'Update' : 'Create',
    ServiceToken: properties.ServiceToken,
    ResponseURL: server.endpoint + secretPath,
    StackId: arnIn(stack, 'cloudformation', `stack/${stack.name}/local`),
    RequestId: randomUUID(),
    LogicalResourceId: resource.logicalId,
    PhysicalResourceId: previous?.created.ref,
    ResourceType: resource.type,
    ResourceProperties: properties,
    OldResourceProperties: previous?.properties,
  };
  // CloudFormation turns every number and boolean into text.
  const payload = JSON.stringify(event, (_, value) =>
    /^(number|boolean)$/.test(typeof value) ? String(value) : value,
  );
  cloud.roles.enforce();
  const invocation = await target.invoke(payload, patienceMs).finally(server.stop);
  if (!answer) {
    const cause =
      invocation.outcome === 'failed' ? JSON.parse(invocation.payload).errorMessage : invocation.outcome;
    throw new KitError(
      'LOCAL_RUN_FAILED',
      `Its function sent no answer of at most ${maxAnswerBytes} bytes (${cause}).`,
    );
  }
  const { Status, Reason, PhysicalResourceId, Data = {} }: Answer = JSON.parse(answer.toString());
  if (Status !== 'SUCCESS') throw new KitError('LOCAL_RUN_FAILED', Reason ?? 'Its function gave no reason.');
  return { ref: PhysicalResourceId, attributes: Data };
};
