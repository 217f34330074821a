import { CfnResource, Fn, Names, type RemovalPolicy, Stack } from 'aws-cdk-lib';
import { Metric } from 'aws-cdk-lib/aws-cloudwatch';
import * as ec2 from 'aws-cdk-lib/aws-ec2';
import * as msk from 'aws-cdk-lib/aws-msk';
import type { Construct } from 'constructs';
import { createAlarms } from './alarms.ts';
import { createLogGroup } from './bundled-function.ts';
import { acknowledge, checkWholeNumber, refusal } from './checks.ts';
import type { ClusterFacts, ProvisionedClusterProps, ServerlessClusterProps } from './cluster-props.ts';
import { retained } from './removal.ts';

export function createServerlessCluster(scope: Construct, props: ServerlessClusterProps): ClusterFacts {
  const { subnetIds, isPendingLookup, ...network } = createNetwork(scope, props, 2, false);
  if (!isPendingLookup && (subnetIds.length < 2 || subnetIds.length > 5)) {
    throw refusal(
      scope,
      `MSK Serverless takes 2 to 5 subnets, each in its own zone; vpcSubnets selects ${subnetIds.length}.`,
    );
  }
  const resource = new msk.CfnServerlessCluster(scope, 'Resource', {
    clusterName: clusterName(scope, props),
    clientAuthentication: { sasl: { iam: { enabled: true } } },
    vpcConfigs: [{ subnetIds, securityGroups: [network.securityGroup.securityGroupId] }],
  });
  resource.applyRemovalPolicy(props.removalPolicy ?? retained);
  return { ...network, resource, clusterArn: resource.ref, instanceType: 'serverless' };
}

export function createProvisionedCluster(scope: Construct, props: ProvisionedClusterProps): ClusterFacts {
  const {
    instanceType = 'kafka.m7g.large',
    brokersPerZone = 1,
    authentication,
    certificateAuthorityArns,
  } = props;
  const express = instanceType.startsWith('express.');
  const t3 = instanceType.includes('t3.');
  checkWholeNumber(scope, 'brokersPerZone', brokersPerZone, 1);
  if (express && props.storage)
    throw refusal(scope, 'Express brokers manage their own storage. Remove storage.');
  if (express && props.kafkaVersion === '3.9.x') {
    throw refusal(scope, "Express brokers run 3.9 only in KRaft mode. Give kafkaVersion '3.9.x.kraft'.");
  }
  if (t3 && props.kafkaVersion?.endsWith('.kraft')) {
    throw refusal(scope, "t3 brokers have no KRaft mode. Give kafkaVersion '3.9.x', or larger brokers.");
  }
  if (authentication?.type === 'mtls' && !certificateAuthorityArns?.length) {
    throw refusal(
      scope,
      'mtls needs certificateAuthorityArns: the private authorities that sign client certificates.',
    );
  }
  // AWS does not list what brokers themselves connect to, so their outbound traffic stays open.
  const { subnetIds, isPendingLookup, ...network } = createNetwork(scope, props, props.zones ?? 3, true);
  if (!isPendingLookup && (subnetIds.length > 3 || subnetIds.length < (express ? 3 : 2))) {
    throw refusal(
      scope,
      `${instanceType} brokers take ${express ? '3' : '2 or 3'} subnets, each in its own zone; there are ${subnetIds.length}. Change zones or vpcSubnets.`,
    );
  }
  const name = clusterName(scope, props);
  const brokerCount = (isPendingLookup ? 3 : subnetIds.length) * brokersPerZone;
  const resource = new msk.CfnCluster(scope, 'Resource', {
    clusterName: name,
    kafkaVersion: props.kafkaVersion ?? (t3 ? '3.9.x' : '3.9.x.kraft'),
    numberOfBrokerNodes: brokerCount,
    brokerNodeGroupInfo: {
      instanceType,
      clientSubnets: subnetIds,
      securityGroups: [network.securityGroup.securityGroupId],
      ...(!express && {
        storageInfo: { ebsStorageInfo: { volumeSize: props.storage?.toGibibytes() ?? 100 } },
      }),
    },
    clientAuthentication: {
      sasl: { iam: { enabled: true }, ...(authentication?.type === 'scram' && { scram: { enabled: true } }) },
      ...(certificateAuthorityArns && {
        tls: { enabled: true, certificateAuthorityArnList: [...certificateAuthorityArns] },
      }),
      unauthenticated: { enabled: false },
    },
    encryptionInfo: { encryptionInTransit: { clientBroker: 'TLS', inCluster: true } },
    ...(!express && {
      loggingInfo: {
        brokerLogs: {
          cloudWatchLogs: {
            enabled: true,
            logGroup: createLogGroup(scope, 'BrokerLogs', props).logGroupName,
          },
        },
      },
    }),
  });
  resource.applyRemovalPolicy(props.removalPolicy ?? retained);
  if (express)
    acknowledge(
      resource,
      'MSK6',
      'Broker logs are not offered for Express brokers in every region and version.',
    );

  const prerequisites =
    authentication?.type === 'scram'
      ? [
          new msk.CfnBatchScramSecret(scope, 'ScramSecret', {
            clusterArn: resource.ref,
            secretArnList: [authentication.secret.secretArn],
          }),
        ]
      : [];
  const alarms = createAlarms(
    scope,
    props,
    Array.from({ length: brokerCount }, (_, index) => ({
      id: `BytesIn${index + 1}`,
      description: `Broker ${index + 1} takes in more than it was sized for. Spread the partitions, or add brokers.`,
      metric: new Metric({
        namespace: 'AWS/Kafka',
        metricName: 'BytesInPerSec',
        dimensionsMap: { 'Cluster Name': name, 'Broker ID': String(index + 1) },
      }),
      threshold: props.bytesInThreshold ?? 12_000_000,
      periods: 3,
    })),
  );
  return { ...network, resource, clusterArn: resource.ref, instanceType, brokerCount, prerequisites, alarms };
}

function clusterName(scope: Construct, props: ServerlessClusterProps): string {
  return (
    props.clusterName ??
    Names.uniqueResourceName(scope, { maxLength: 64, separator: '-', allowedSpecialCharacters: '-' })
  );
}

function createNetwork(
  scope: Construct,
  props: ServerlessClusterProps,
  zones: number,
  allowAllOutbound: boolean,
) {
  const removalPolicy = props.removalPolicy ?? retained;
  const vpc = props.vpc ?? createVpc(scope, zones, removalPolicy);
  const securityGroup = new ec2.SecurityGroup(scope, 'SecurityGroup', { vpc, allowAllOutbound });
  securityGroup.applyRemovalPolicy(removalPolicy);
  const { subnetIds, isPendingLookup } = vpc.selectSubnets({ ...props.vpcSubnets, onePerAz: true });
  return { vpc, securityGroup, ownsVpc: !props.vpc, subnetIds, isPendingLookup };
}

function createVpc(scope: Construct, zones: number, removalPolicy: RemovalPolicy): ec2.Vpc {
  const { availabilityZones } = Stack.of(scope);
  const vpc = new ec2.Vpc(scope, 'Vpc', {
    // A stack with no account lists only two zones, but CloudFormation can pick a third.
    availabilityZones: Array.from(
      { length: zones },
      (_, index) => availabilityZones[index] ?? Fn.select(index, Fn.getAzs()),
    ),
    subnetConfiguration: [{ name: 'Isolated', subnetType: ec2.SubnetType.PRIVATE_ISOLATED, cidrMask: 20 }],
    createInternetGateway: false,
    // Nothing uses the default group, and emptying it would take a custom resource.
    restrictDefaultSecurityGroup: false,
  });
  // A retained cluster keeps its network interfaces, and a subnet that has any cannot be deleted.
  for (const part of vpc.node.findAll()) {
    if (CfnResource.isCfnResource(part)) part.applyRemovalPolicy(removalPolicy);
  }
  acknowledge(
    vpc,
    'VPC7',
    'The VPC has no route out, and flow logs are billed by volume. Add them with cluster.vpc.addFlowLog().',
  );
  return vpc;
}
