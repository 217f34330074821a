import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { isKitError, KitError } from '../../errors.ts';
import { atMost, type Deadline, within } from '../../runtime/deadline.ts';
import { variable } from '../../runtime/environment.ts';
import { awsErrorMayPass, customResource, retrying } from './custom-resource.ts';
import type { TopicProperties, TopicReply, TopicRequest } from './topic-admin.ts';

/** How long new policies, security group rules and network interfaces get to take effect. */
const settlingMs = 5 * 60_000;

/** The id records whether this resource made the topic, since only then may it ever delete it. */
const idOf = (origin: 'created' | 'adopted', name: string): string => `${origin}:${name}`;

export const handler = customResource<TopicProperties>(async (event, deadline) => {
  const {
    RequestType,
    ResourceProperties: wanted,
    OldResourceProperties: before,
    PhysicalResourceId: id = '',
  } = event;
  const settling = atMost(deadline, settlingMs);
  if (RequestType === 'Delete') {
    if (String(wanted.DeleteData) === 'true' && id === idOf('created', wanted.Name)) {
      await callAdmin({ action: 'delete', wanted }, settling);
    }
    return { id };
  }
  const sameTopic = before?.Name === wanted.Name && before.ClusterArn === wanted.ClusterArn;
  const rollingBack = RequestType === 'Update' && (await isRollingBack(event.StackId, settling));
  const created = await callAdmin(
    { action: 'apply', wanted, before: sameTopic ? before : undefined, rollingBack },
    settling,
  );
  return { id: sameTopic ? id : idOf(created ? 'created' : 'adopted', wanted.Name) };
});

/** Undoing an increase looks just like a request to shrink, and refusing it would leave the stack stuck. */
async function isRollingBack(StackName: string, deadline: Deadline): Promise<boolean> {
  const client = new CloudFormationClient({});
  const { Stacks } = await retrying(deadline, awsErrorMayPass, () =>
    within(atMost(deadline, 20_000), 'calling CloudFormation', (abortSignal) =>
      client.send(new DescribeStacksCommand({ StackName }), { abortSignal }),
    ),
  ).finally(() => client.destroy());
  return Stacks?.[0]?.StackStatus?.startsWith('UPDATE_ROLLBACK') ?? false;
}

/** Resolves to whether the topic was created. */
function callAdmin(request: TopicRequest, deadline: Deadline): Promise<boolean> {
  const client = new LambdaClient({});
  const command = new InvokeCommand({
    FunctionName: variable('TOPIC_ADMIN_FUNCTION'),
    Payload: JSON.stringify(request),
  });
  const mayPass = (error: unknown): boolean => (isKitError(error) ? error.retriable : awsErrorMayPass(error));
  return retrying(deadline, mayPass, async () => {
    const { Payload, FunctionError } = await within(
      atMost(deadline, 90_000),
      'waiting for the cluster',
      (abortSignal) => client.send(command, { abortSignal }),
    );
    const text = Payload?.transformToString() ?? '';
    if (FunctionError)
      throw new KitError('HANDLER_FAILED', `The topic admin function failed: ${text}`, { retriable: true });
    const reply: TopicReply = JSON.parse(text);
    if ('error' in reply) throw new KitError(reply.error.code, reply.error.message, reply.error);
    return reply.created;
  }).finally(() => client.destroy());
}
