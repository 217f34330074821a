import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { orders } from '../../lambda/topics.ts';
import { DeadLetterReplay, HttpProducer, KafkaCluster, TopicConsumer } from '../../lib/cdk/index.ts';
import { readOutputs } from '../../lib/cdk/outputs.ts';
import { decodeSources } from '../../lib/replay/sources.ts';
import {
  arnOf,
  clusterArn,
  exampleApp,
  existingContext,
  importedNetwork,
  newStack,
  type Synthesized,
  synth,
} from './support.ts';

let app: Synthesized;
beforeAll(async () => {
  app = synth(await exampleApp());
});

const logs = 'logs:CreateLogStream logs:PutLogEvents';
const inVpc =
  'ec2:AssignPrivateIpAddresses ec2:CreateNetworkInterface ec2:DeleteNetworkInterface ec2:DescribeNetworkInterfaces ec2:DescribeSubnets ec2:UnassignPrivateIpAddresses';

describe('each role has exactly', () => {
  test('producer', () => {
    expect(app.grants('ApiRole')).toEqual({
      '*': inVpc,
      '<ApiLogs.Arn>': logs,
      [clusterArn]: 'kafka-cluster:Connect kafka-cluster:WriteDataIdempotently',
      [arnOf('transactional-id', '*')]: 'kafka-cluster:WriteDataIdempotently',
      [arnOf('topic', 'orders')]: 'kafka-cluster:DescribeTopic kafka-cluster:WriteData',
      '<ApiDeadLettersQueue.Arn>': 'sqs:SendMessage',
      '<ApiDeadLettersBucket.Arn>/letters/*': 's3:PutObject',
    });
  });

  test('consumer', () => {
    expect(app.grants('BillingRole')).toEqual({
      '*': 'ec2:CreateNetworkInterface ec2:DeleteNetworkInterface ec2:DescribeNetworkInterfaces ec2:DescribeSecurityGroups ec2:DescribeSubnets ec2:DescribeVpcs kafka:GetBootstrapBrokers',
      '<BillingLogs.Arn>': logs,
      [clusterArn]:
        'kafka-cluster:Connect kafka-cluster:DescribeClusterDynamicConfiguration kafka:DescribeClusterV2',
      [arnOf('topic', 'orders')]: 'kafka-cluster:DescribeTopic kafka-cluster:ReadData',
      [arnOf('group', 'billing')]: 'kafka-cluster:AlterGroup kafka-cluster:DescribeGroup',
      '<BillingParkingTable.Arn>':
        'dynamodb:BatchWriteItem dynamodb:DeleteItem dynamodb:GetItem dynamodb:PutItem dynamodb:Query dynamodb:UpdateItem',
      '<BillingDeadLettersQueue.Arn>': 'sqs:SendMessage',
      '<BillingDeadLettersBucket.Arn>': 's3:ListBucket',
      '<BillingDeadLettersBucket.Arn>/*': 's3:PutObject',
      '<BillingDeadLettersBucket.Arn>/letters/*': 's3:PutObject',
      '<BillingDeadLettersBucket.Arn>/progress/*': 's3:DeleteObject s3:GetObject s3:PutObject',
    });
  });

  test('replay', () => {
    const store = (id: string) => ({
      [`<${id}DeadLettersQueue.Arn>`]:
        'sqs:ChangeMessageVisibility sqs:DeleteMessage sqs:GetQueueAttributes sqs:ReceiveMessage sqs:SendMessage',
      [`<${id}DeadLettersBucket.Arn>`]: 's3:ListBucket',
      [`<${id}DeadLettersBucket.Arn>/*`]: 's3:DeleteObject s3:GetObject s3:PutObject',
    });
    expect(app.grants('ReplayRole')).toEqual({
      '*': inVpc,
      '<ReplayLogs.Arn>': logs,
      [clusterArn]: 'kafka-cluster:Connect kafka-cluster:WriteDataIdempotently',
      [arnOf('transactional-id', '*')]: 'kafka-cluster:WriteDataIdempotently',
      [arnOf('topic', 'orders')]:
        'kafka-cluster:DescribeTopic kafka-cluster:DescribeTopicDynamicConfiguration kafka-cluster:ReadData kafka-cluster:WriteData',
      '<BillingFunction.Arn>': 'lambda:InvokeFunction',
      ...store('Api'),
      ...store('Billing'),
    });
  });

  test('deployment helpers', () => {
    expect(app.grants('ServerlessBrokersRole')).toEqual({
      '*': 'kafka:GetBootstrapBrokers',
      '<ServerlessBrokersLogs.Arn>': logs,
    });
    expect(app.grants('ServerlessTopicsProviderfunctionRole')).toEqual({
      '<ServerlessTopicsProviderfunctionLogs.Arn>': logs,
      '<ServerlessTopicsAdminfunctionFunction.Arn>': 'lambda:InvokeFunction',
      '<ServerlessTopicsConfighistory.Arn>': 'dynamodb:GetItem dynamodb:PutItem',
      '<AWS::StackId>': 'cloudformation:DescribeStacks',
    });
    expect(app.grants('ServerlessTopicsAdminfunctionRole')).toEqual({
      '*': inVpc,
      '<ServerlessTopicsAdminfunctionLogs.Arn>': logs,
      [clusterArn]: 'kafka-cluster:Connect',
      [arnOf('topic', 'orders')]:
        'kafka-cluster:AlterTopic kafka-cluster:AlterTopicDynamicConfiguration kafka-cluster:CreateTopic kafka-cluster:DescribeTopic kafka-cluster:DescribeTopicDynamicConfiguration',
    });
  });

  test('and there is no other role, inline policy or managed policy', () => {
    expect(app.ofType('Role').map((role) => Object.keys(role))).toEqual(
      Array(9).fill(['AssumeRolePolicyDocument']),
    );
  });
});

test('the cluster, its VPC and its topic are in a stack apart from the functions', () => {
  const types = (file: string) =>
    Object.values(JSON.parse(readFileSync(file, 'utf8')).Resources).map((r: any) => r.Type);
  const nested = types(app.files.find((file) => file.includes('.nested.'))!);
  expect(nested).toEqual(
    expect.arrayContaining(['AWS::EC2::VPC', 'AWS::MSK::ServerlessCluster', 'Custom::KafkaTopic']),
  );
  expect(nested).not.toContain('AWS::Lambda::EventSourceMapping');
  expect(app.props('Serverless').ClientAuthentication).toEqual({ Sasl: { Iam: { Enabled: true } } });
  expect(app.ofType('KafkaTopic')).toMatchObject([{ Name: 'orders', Partitions: 6, DeleteData: false }]);
  expect(app.warnings).toEqual([]);
});

test('9098 is open on both sides by group, and nothing is admitted by address', () => {
  const inspector = ['InspectorControls', 'InspectorRecords', 'InspectorStatus'];
  const clients = ['Api', ...inspector, 'Replay', 'Serverless', 'ServerlessTopicsAdminfunction'];
  const paths = clients.map((id) => `${id}SecurityGroup > ServerlessSecurityGroup : 9098`);
  expect(app.rules('Egress')).toEqual(paths);
  expect(app.rules('Ingress').filter((rule) => rule.endsWith('9098'))).toEqual(paths);
  expect(app.ofType('SecurityGroup').flatMap((group) => group.SecurityGroupIngress ?? [])).toEqual([]);
  expect(app.ofType('SecurityGroupIngress').filter((rule) => !rule.SourceSecurityGroupId)).toEqual([]);
});

test('isolated subnets get exactly the endpoints in use, each open to its users alone', () => {
  expect(app.endpoints()).toEqual(['lambda', 's3', 'sqs', 'sts']);
  expect([...app.ofType('NatGateway'), ...app.ofType('InternetGateway')]).toEqual([]);
  expect(app.rules('Ingress').filter((rule) => rule.endsWith('443'))).toEqual([
    'ApiSecurityGroup > ServerlessVpcKafkaEndpointssqsaccess : 443',
    'ReplaySecurityGroup > ServerlessVpcKafkaEndpointslambdaaccess : 443',
    'ReplaySecurityGroup > ServerlessVpcKafkaEndpointssqsaccess : 443',
    'ServerlessSecurityGroup > ServerlessVpcKafkaEndpointslambdaaccess : 443',
    'ServerlessSecurityGroup > ServerlessVpcKafkaEndpointsstsaccess : 443',
  ]);
  for (const id of ['Api', 'Replay', 'Serverless']) {
    expect(app.props(`${id}SecurityGroup`).SecurityGroupEgress).toMatchObject([
      { CidrIp: '0.0.0.0/0', FromPort: 443, ToPort: 443 },
    ]);
  }
});

test('handlers run on Node 24 and arm64 with reserved concurrency, and the consumer stays out of the VPC', () => {
  const settings = ['Api', 'Billing', 'Replay'].map((id) => {
    const { Runtime, Architectures, Timeout, ReservedConcurrentExecutions, VpcConfig } = app.props(
      `${id}Function`,
    );
    return [Runtime, ...Architectures, Timeout, ReservedConcurrentExecutions, VpcConfig !== undefined];
  });
  expect(settings).toEqual([
    ['nodejs24.x', 'arm64', 25, 20, true],
    ['nodejs24.x', 'arm64', 60, 10, false],
    ['nodejs24.x', 'arm64', 900, 3, true],
  ]);
  expect(new Set(app.ofType('LogGroup').map((group) => group.RetentionInDays))).toEqual(new Set([30]));
});

test('queues are encrypted, TLS only and keep 14 days, and nothing in a bucket expires', () => {
  for (const id of ['Api', 'Billing']) {
    expect(app.props(`${id}DeadLettersQueue`)).toEqual({
      MessageRetentionPeriod: 1_209_600,
      SqsManagedSseEnabled: true,
    });
    expect(app.props(`${id}DeadLettersBucket`)).not.toHaveProperty('LifecycleConfiguration');
    for (const store of ['Queue', 'Bucket']) {
      expect(app.props(`${id}DeadLetters${store}Policy`).PolicyDocument.Statement[0]).toMatchObject({
        Effect: 'Deny',
        Condition: { Bool: { 'aws:SecureTransport': 'false' } },
      });
    }
  }
});

test('replay is told where each letter is and where it goes back to', () => {
  expect(decodeSources(app.variables('Replay').REPLAY_SOURCES)).toEqual([
    {
      name: 'Api',
      drained: true,
      queueUrl: '<ApiDeadLettersQueue>',
      bucket: '<ApiDeadLettersBucket>',
      topics: ['orders'],
    },
    {
      name: 'Billing',
      queueUrl: '<BillingDeadLettersQueue>',
      bucket: '<BillingDeadLettersBucket>',
      topics: ['orders'],
      functionName: '<BillingFunction>',
      group: 'billing',
    },
  ]);
});

test('the outputs are those of version 1 of their format', () => {
  const frozen = JSON.parse(readFileSync(new URL('fixtures/outputs-v1.json', import.meta.url), 'utf8'));
  const deployment = readOutputs(frozen);
  expect(deployment.producers).toMatchObject([
    { name: 'Api', topics: ['orders'], connection: { clusterArn, auth: 'iam' } },
  ]);
  expect(deployment.consumers).toMatchObject([{ name: 'Billing', groupId: 'billing' }]);
  expect(deployment.replays).toMatchObject([
    { functionName: '<ReplayFunction>', sources: ['Api', 'Billing'] },
  ]);
  expect(readOutputs({ MskLambdaKit: app.outputs })).toMatchObject({
    ...deployment,
    inspectors: expect.any(Array),
  });
});

test.each([
  [[], /not stack outputs/],
  [{ Stack: 'text' }, /not stack outputs/],
  [{ Stack: { Kit: '{"mskLambdaKit":1,' } }, /Kit is damaged/],
  [{ Stack: { Kit: '{"mskLambdaKit":2}' } }, /newer msk-lambda-kit/],
])('outputs %j are refused', (outputs, message) => {
  expect(() => readOutputs(outputs as any)).toThrow(message);
});

test('four constructs need nothing more on an existing cluster', () => {
  const stack = newStack();
  const { vpc, securityGroup } = importedNetwork(stack);
  const cluster = KafkaCluster.fromAttributes(stack, 'Cluster', { clusterArn, vpc, securityGroup });
  const api = new HttpProducer(stack, 'Api', { cluster, topics: [orders], entry: 'lambda/producer.ts' });
  const billing = new TopicConsumer(stack, 'Billing', {
    cluster,
    topic: orders,
    groupId: 'billing',
    recovery: true,
    entry: 'lambda/consumer.ts',
  });
  new DeadLetterReplay(stack, 'Replay', { sources: [api, billing] });
  const { grants, warnings, variables } = synth(stack);
  for (const role of ['ApiRole', 'BillingRole', 'ReplayRole']) expect(grants(role)).toEqual(app.grants(role));
  expect(variables('Api').KAFKA_BROKERS).toBe('<ClusterBrokersLookup.Brokers>');
  expect(warnings).toEqual([]);
});

describe('context', () => {
  test('picks a provisioned cluster in three zones, with an alarm for each broker', async () => {
    const alarmTopicArn = 'arn:aws:sns:us-east-1:123456789012:on-call';
    const { props, ofType } = synth(
      await exampleApp({ cluster: 'provisioned', instanceType: 'kafka.t3.small', alarmTopicArn }),
    );
    expect(props('Provisioned')).toMatchObject({
      NumberOfBrokerNodes: 3,
      ClientAuthentication: { Sasl: { Iam: { Enabled: true } }, Unauthenticated: { Enabled: false } },
    });
    expect(ofType('Subnet').map((subnet) => subnet.AvailabilityZone)).toEqual([
      'us-east-1a',
      'us-east-1b',
      'us-east-1c',
    ]);
    expect(props('ApiFunction').ReservedConcurrentExecutions).toBe(10);
    expect(ofType('Alarm').filter((alarm) => alarm.MetricName === 'BytesInPerSec')).toHaveLength(3);
    for (const alarm of ofType('Alarm'))
      expect(alarm).toMatchObject({ AlarmActions: [alarmTopicArn], OKActions: [alarmTopicArn] });
  });

  test('picks an existing cluster with no look-up in the account', async () => {
    const brokers = 'b-1.example.com:9098, b-2.example.com:9098';
    const imported = synth(
      await exampleApp({ ...existingContext, brokers, reservedConcurrency: 'false', topicPrefix: 'dev.' }),
    );
    expect(imported.assembly.manifest.missing).toBeUndefined();
    expect(['VPC', 'ServerlessCluster', 'KafkaBrokers', 'VPCEndpoint'].flatMap(imported.ofType)).toEqual([]);
    expect(imported.variables('Api')).toMatchObject({
      KAFKA_BROKERS: brokers.replace(' ', ''),
      KAFKA_TOPIC_PREFIX: 'dev.',
    });
    expect(imported.ofType('Function').filter((each) => 'ReservedConcurrentExecutions' in each)).toEqual([]);
    expect(imported.warnings).toHaveLength(3);
  });

  test("drains the producer's queue every minute, unless that is turned off", async () => {
    expect(app.props('ReplayDrainApi').ScheduleExpression).toBe('rate(1 minute)');
    expect(synth(await exampleApp({ drainMinutes: '0' })).resources).not.toHaveProperty('ReplayDrainApi');
  });

  test('leaves no stack empty when everything is given', async () => {
    const given = { brokers: 'b-1:9098', manageTopics: false, pollerRules: false, createEndpoints: false };
    const { files, notes } = synth(await exampleApp({ ...existingContext, ...given }));
    for (const file of files) expect(JSON.parse(readFileSync(file, 'utf8'))).toHaveProperty('Resources');
    expect(notes).toEqual([]);
  });

  test('says what is billed by the hour', () => {
    expect(app.notes).toEqual([
      expect.stringMatching(/about \$600 a month.*MSK Serverless.*\$550.*3 interface VPC endpoints.*\$44/s),
    ]);
  });

  test('removalPolicy=destroy leaves nothing that is billed', async () => {
    const { resources } = synth(await exampleApp({ removalPolicy: 'destroy' }));
    const kept = Object.values(resources).filter(({ DeletionPolicy }) =>
      DeletionPolicy?.startsWith('Retain'),
    );
    expect(kept.map(({ Type }) => Type)).toEqual(['Custom::KafkaTopic']);
  });

  test.each([
    [{ cluster: 'Serverless' }, /choose from serverless, provisioned, existing/],
    [{ vpcId: 'vpc-1' }, /vpcId is for an existing cluster, but this would create a serverless one/],
    [{ clusterArn }, /needs context vpcId, subnetIds and securityGroupId/],
    [{ drainMinutes: 'often' }, /drainMinutes is "often"; give a whole number/],
    [{ clusterARN: clusterArn }, /Unknown context key clusterARN. Did you mean clusterArn\?/],
    [{ 'removal-policy': 'destroy' }, /Did you mean removalPolicy\?/],
    [{ stage: 'prod' }, /Unknown context key stage.*ownContext/],
    [{ clusterArn: '' }, /clusterArn is empty/],
  ])('%j is refused', async (context, message) => {
    await expect(exampleApp(context)).rejects.toThrow(message);
  });
});
