import type { Stack } from 'aws-cdk-lib';
import {
  InterfaceVpcEndpointAwsService,
  type IVpc,
  SecurityGroup,
  Subnet,
  SubnetType,
  Vpc,
} from 'aws-cdk-lib/aws-ec2';
import { expect, test } from 'vitest';
import { KafkaCluster } from '../../lib/cdk/index.ts';
import {
  consumerOn,
  existingCluster,
  importedNetwork,
  newStack,
  producerOn,
  synth,
  topic,
} from './support.ts';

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

test.each<[string, (stack: Stack, vpc: IVpc) => KafkaCluster]>([
  [
    'an existing cluster in a named subnet group',
    (stack, vpc) =>
      existingCluster(stack, { vpc, vpcSubnets: { subnetGroupName: 'data' }, createEndpoints: true }),
  ],
  [
    'a Serverless cluster in a named subnet group',
    (stack, vpc) =>
      KafkaCluster.serverless(stack, 'Cluster', { vpc, vpcSubnets: { subnetGroupName: 'data' } }),
  ],
  [
    'Express brokers',
    (stack, vpc) => KafkaCluster.provisioned(stack, 'Cluster', { vpc, instanceType: 'express.m7g.large' }),
  ],
])('the first pass asks for a VPC that is not yet looked up, for %s', (_, clusterIn) => {
  const stack = newStack({ env: { account: '123456789012', region: 'us-east-1' } });
  const cluster = clusterIn(stack, Vpc.fromLookup(stack, 'Shared', { vpcName: 'shared' }));
  producerOn(cluster, { topics: [topic('orders', { replicationFactor: 3 })] });
  const { missing } = synth(stack).assembly.manifest;
  expect(missing).toMatchObject([{ provider: 'vpc-provider' }]);
});

test('a new cluster and its endpoints take one subnet in each zone, however many the VPC has', () => {
  const stack = newStack();
  const subnetConfiguration = ['A', 'B'].map((name) => ({ name, subnetType: SubnetType.PRIVATE_ISOLATED }));
  const vpc = new Vpc(stack, 'Vpc', { subnetConfiguration });
  producerOn(KafkaCluster.serverless(stack, 'Serverless', { vpc }));
  KafkaCluster.provisioned(stack, 'Provisioned', { vpc });
  const { props } = synth(stack);
  const subnets = ['<VpcASubnet1Subnet>', '<VpcASubnet2Subnet>'];
  expect(props('Serverless').VpcConfigs[0].SubnetIds).toEqual(subnets);
  expect(props('Provisioned').BrokerNodeGroupInfo.ClientSubnets).toEqual(subnets);
  expect(props('VpcKafkaEndpointssqs').SubnetIds).toEqual(subnets);
  expect(props('VpcKafkaEndpointss3').RouteTableIds).toHaveLength(4);
});

test('subnets given by id alone serve a new cluster and its endpoints', () => {
  const stack = newStack();
  const ids = ['subnet-a', 'subnet-b'];
  const cluster = KafkaCluster.serverless(stack, 'Cluster', {
    vpc: importedNetwork(stack).vpc,
    vpcSubnets: { subnets: ids.map((id) => Subnet.fromSubnetId(stack, id, id)) },
    createEndpoints: ['sqs'],
  });
  const { props } = synth(producerOn(cluster));
  expect([props('Cluster').VpcConfigs[0].SubnetIds, props('VpcKafkaEndpointssqs').SubnetIds]).toEqual([
    ids,
    ids,
  ]);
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
