import { expect, test } from 'vitest';
import { handler } from '../../lib/cdk/handlers/brokers.ts';
import { customResource } from '../../lib/cdk/handlers/custom-resource.ts';
import { type Answer, accessDenied, cloudFormation } from './cloudformation.ts';

const properties = {
  ClusterArn: 'arn:aws:kafka:us-east-1:123456789012:cluster/main/1',
  Field: 'BootstrapBrokerStringSaslIam',
};
const found = { body: '{"bootstrapBrokerStringSaslIam":"b-2:9098,b-1:9098"}' };

test('the look-up outlasts a policy that has not arrived and a response URL that fails at first', async () => {
  const answers: Answer[] = [accessDenied, accessDenied, found];
  const urls = new Set<string>();
  const { send, state } = await cloudFormation(handler, (url) => {
    urls.add(decodeURIComponent(url));
    return answers.shift()!;
  });
  state.refusals = 1;
  expect(await send('Create', properties)).toEqual({
    Status: 'SUCCESS',
    PhysicalResourceId: 'brokers',
    Data: { Brokers: 'b-1:9098,b-2:9098' },
    StackId: 'stack',
    RequestId: 'request',
    LogicalResourceId: 'Resource',
  });
  expect([...urls]).toEqual([`/v1/clusters/${properties.ClusterArn}/bootstrap-brokers`]);
});

test.each<[string, Answer, RegExp]>([
  [
    'IAM is off',
    { body: '{"bootstrapBrokerStringTls":"b-1:9094"}' },
    /no BootstrapBrokerStringSaslIam, only BootstrapBrokerStringTls.*update-security/,
  ],
  [
    'the cluster is unknown',
    { status: 404, body: '{"message":"No such cluster."}' },
    /No such cluster. Check the ARN/,
  ],
])('it fails with the fix when %s, and the Delete that follows succeeds', async (_, answer, reason) => {
  let calls = 0;
  const { send } = await cloudFormation(handler, () => {
    calls++;
    return answer;
  });
  const failed = await send('Create', properties);
  expect(failed).toMatchObject({ Status: 'FAILED', Reason: expect.stringMatching(reason) });
  expect(await send('Delete', properties, { id: failed.PhysicalResourceId })).toMatchObject({
    Status: 'SUCCESS',
  });
  expect(calls).toBe(1);
});

test('a refusal that lasts is reported as itself', async () => {
  const { send } = await cloudFormation(handler, () => accessDenied);
  expect(await send('Create', properties, { timeoutMs: 4000 })).toMatchObject({
    Status: 'FAILED',
    Reason: expect.stringContaining('Not authorized'),
  });
});

test('CloudFormation is answered even when the work never ends', async () => {
  const { send } = await cloudFormation(
    customResource(() => new Promise(() => {})),
    () => found,
  );
  expect(await send('Update', properties, { id: 'kept', timeoutMs: 4000 })).toMatchObject({
    Status: 'FAILED',
    PhysicalResourceId: 'kept',
    Reason: expect.stringContaining('Ran out of time'),
  });
});
