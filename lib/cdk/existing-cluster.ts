import { Fn, Token } from 'aws-cdk-lib';
import { StringParameter } from 'aws-cdk-lib/aws-ssm';
import type { Construct } from 'constructs';
import { isClusterArn } from './arns.ts';
import { listeners } from './authentication.ts';
import { refusal } from './checks.ts';
import type { ClusterFacts, KafkaClusterAttributes } from './cluster-props.ts';

export function importCluster(scope: Construct, attributes: KafkaClusterAttributes): ClusterFacts {
  const { vpc, securityGroup, clusterArnParameter } = attributes;
  if ((attributes.clusterArn === undefined) === (clusterArnParameter === undefined)) {
    throw refusal(scope, 'Give either clusterArn or clusterArnParameter.');
  }
  if (!vpc || !securityGroup) throw refusal(scope, "Give the cluster's vpc and its brokers' securityGroup.");
  const clusterArn =
    attributes.clusterArn ?? StringParameter.valueForStringParameter(scope, clusterArnParameter as string);
  if (!isClusterArn(clusterArn)) {
    throw refusal(
      scope,
      `"${clusterArn}" is not a cluster ARN. Give arn:aws:kafka:REGION:ACCOUNT:cluster/NAME/UUID, as \`aws kafka list-clusters-v2\` shows it.`,
    );
  }
  return {
    clusterArn,
    vpc,
    securityGroup,
    instanceType: attributes.instanceType ?? (/-s\d+$/.test(clusterArn) ? 'serverless' : undefined),
    brokers: brokerList(scope, attributes),
  };
}

function brokerList(
  scope: Construct,
  { brokers, authentication }: KafkaClusterAttributes,
): string | undefined {
  if (brokers === undefined) return undefined;
  if (typeof brokers !== 'string' && Token.isUnresolved(brokers)) return Fn.join(',', brokers as string[]);
  const list = typeof brokers === 'string' ? brokers : brokers.join(',');
  if (Token.isUnresolved(list)) return list;
  const type = authentication?.type ?? 'iam';
  const { port, field } = listeners[type];
  const addresses = list.split(',').map((address) => address.trim());
  const wrong = addresses.find((address) => !new RegExp(`^[\\w.-]+:${port}$`).test(address));
  if (wrong !== undefined) {
    throw refusal(
      scope,
      `Broker "${wrong}" is not host:${port}, the private listener for ${type}. Give ${field} from \`aws kafka get-bootstrap-brokers\`, or leave brokers out.`,
    );
  }
  return addresses.join(',');
}
