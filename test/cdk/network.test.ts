import { InterfaceVpcEndpointAwsService, SecurityGroup, SubnetType, Vpc } from 'aws-cdk-lib/aws-ec2';
import { expect, test } from 'vitest';
import { KafkaCluster } from '../../lib/cdk/index.ts';
import { consumerOn, existingCluster, newStack, producerOn, synth } from './support.ts';

test('an imported VPC gets no endpoint unasked, and isolated subnets are told which they need', () => {
  const { endpoints, warnings, rules } = synth(consumerOn(existingCluster(newStack(), {}, 'isolated')));
  expect(endpoints()).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining("Lambda's pollers must reach lambda, sts, s3")]);
  expect(rules('Ingress')).toContain('sg-0123456789abcdef0 > sg-0123456789abcdef0 : 9098');
});

test('it gets those that are both needed and asked for', () => {
  const cluster = existingCluster(
    newStack(),
    { createEndpoints: ['sts', 's3', 'glue'], pollerRules: false },
    'isolated',
  );
  const { endpoints, warnings, rules } = synth(consumerOn(cluster));
  expect([endpoints(), warnings]).toEqual([['s3', 'sts'], []]);
  expect(rules('Ingress')).not.toContain('sg-0123456789abcdef0 > sg-0123456789abcdef0 : 9098');
});

test("an endpoint added to a shared VPC does not lock out the VPC's other clients", () => {
  const stack = newStack();
  const cluster = KafkaCluster.serverless(stack, 'Cluster', {
    vpc: new Vpc(stack, 'Vpc'),
    createEndpoints: ['sqs'],
  });
  const { SecurityGroupIngress } = synth(producerOn(cluster)).props('VpcKafkaEndpointssqsaccess');
  expect(SecurityGroupIngress).toMatchObject([{ CidrIp: '<Vpc.CidrBlock>', FromPort: 443, ToPort: 443 }]);
});

test('subnets with NAT get none', () => {
  const stack = newStack();
  const { endpoints, warnings } = synth(
    consumerOn(KafkaCluster.serverless(stack, 'Cluster', { vpc: new Vpc(stack, 'Vpc') })),
  );
  expect([endpoints(), warnings]).toEqual([[], []]);
});

test('provisioned pollers with no destination need none', () => {
  const cluster = KafkaCluster.serverless(newStack(), 'Cluster');
  expect(synth(consumerOn(cluster, { onFailure: 'block', provisionedPollers: {} })).endpoints()).toEqual([]);
});

test("the app's own endpoint is reused, and two clusters share the rest", () => {
  const stack = newStack();
  const vpc = new Vpc(stack, 'Vpc', {
    subnetConfiguration: [{ name: 'Isolated', subnetType: SubnetType.PRIVATE_ISOLATED }],
  });
  vpc.addInterfaceEndpoint('Mine', { service: InterfaceVpcEndpointAwsService.SQS, open: false });
  for (const id of ['A', 'B']) producerOn(KafkaCluster.serverless(stack, id, { vpc }), {}, `Api${id}`);
  const { endpoints, rules } = synth(stack);
  expect(endpoints()).toEqual(['s3', 'sqs']);
  expect(rules('Ingress')).toContain('ApiBSecurityGroup > VpcMineSecurityGroup : 443');
});

test("allowFrom opens the path for the user's own client", () => {
  const stack = newStack();
  const cluster = KafkaCluster.serverless(stack, 'Cluster');
  cluster.allowFrom(new SecurityGroup(stack, 'Mine', { vpc: cluster.vpc, allowAllOutbound: false }), [
    'dynamodb',
  ]);
  const { rules, endpoints } = synth(stack);
  const path = ['Mine > ClusterSecurityGroup : 9098'];
  expect([rules('Ingress'), rules('Egress'), endpoints()]).toEqual([path, path, ['dynamodb']]);
});
