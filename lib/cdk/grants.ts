import { Stack } from 'aws-cdk-lib';
import { Grant, type IGrantable, Policy, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { Construct } from 'constructs';
import type { Topic } from '../topic/topic.ts';
import { acknowledge } from './checks.ts';

export function allow(grantee: IGrantable, actions: readonly string[], resources: readonly string[]): Grant {
  return Grant.addToPrincipal({ grantee, actions: [...actions], resourceArns: [...resources] });
}

/** For a resource with a `*` in it. The reason is recorded for cdk-nag, for that resource alone. */
export function allowWildcard(
  grantee: IGrantable,
  actions: readonly string[],
  resource: string,
  reason: string,
): Grant {
  const holder = grantee instanceof Policy ? grantee : grantee.grantPrincipal;
  if (Construct.isConstruct(holder)) {
    acknowledge(holder, `IAM5[Resource::${flatten(Stack.of(holder).resolve(resource))}]`, reason);
  }
  return allow(grantee, actions, [resource]);
}

/** A template value as cdk-nag writes it in a finding's id. */
function flatten(value: unknown): string {
  if (typeof value === 'string') return value;
  const [name, argument] = Object.entries(value as object)[0] ?? [];
  if (name === 'Fn::Join') return argument[1].map(flatten).join(argument[0]);
  if (name === 'Fn::GetAtt') return `<${argument.map(flatten).join('.')}>`;
  if (name === 'Fn::ImportValue') return flatten(argument);
  return name === 'Ref' ? `<${argument}>` : JSON.stringify(value);
}

const interfacesReason =
  'Lambda creates network interfaces with this role and checks these EC2 actions against "*" beforehand; the Describe actions take no resource.';

/** What Lambda needs to put a function in a VPC. */
export function grantVpcAccess(grantee: IGrantable): void {
  const actions = [
    'ec2:CreateNetworkInterface',
    'ec2:DeleteNetworkInterface',
    'ec2:DescribeNetworkInterfaces',
    'ec2:DescribeSubnets',
    'ec2:AssignPrivateIpAddresses',
    'ec2:UnassignPrivateIpAddresses',
  ];
  allowWildcard(grantee, actions, '*', interfacesReason);
}

/** What Lambda needs to find a cluster and put its pollers in the cluster's subnets. */
export function grantPolling(grantee: IGrantable, clusterArn: string): void {
  allow(grantee, ['kafka:DescribeClusterV2'], [clusterArn]);
  grantBrokerLookup(grantee);
  const actions = [
    'ec2:CreateNetworkInterface',
    'ec2:DeleteNetworkInterface',
    'ec2:DescribeNetworkInterfaces',
    'ec2:DescribeSecurityGroups',
    'ec2:DescribeSubnets',
    'ec2:DescribeVpcs',
  ];
  allowWildcard(grantee, actions, '*', interfacesReason);
}

export function grantBrokerLookup(grantee: IGrantable): void {
  const reason = 'kafka:GetBootstrapBrokers has no resource-level permission.';
  allowWildcard(grantee, ['kafka:GetBootstrapBrokers'], '*', reason);
}

function registriesOf(topics: readonly Topic[]) {
  return topics.flatMap(({ key, value }) => [key.access?.glue ?? [], value.access?.glue ?? []].flat());
}

export function usesGlue(topics: readonly Topic[]): boolean {
  return registriesOf(topics).length > 0;
}

/** Any registry, whether or not it needs a grant. */
export function usesRegistry({ key, value }: Topic): boolean {
  return key.access !== undefined || value.access !== undefined;
}

function grantSchemaById(grantee: IGrantable): Grant {
  const reason = 'A look-up by schema version id names no registry or schema, so Glue checks it against "*".';
  return allowWildcard(grantee, ['glue:GetSchemaVersion'], '*', reason);
}

export function grantDecoding(grantee: IGrantable, topics: readonly Topic[]): Grant[] {
  return usesGlue(topics) ? [grantSchemaById(grantee)] : [];
}

export function grantEncoding(scope: Construct, grantee: IGrantable, topics: readonly Topic[]): Grant[] {
  return registriesOf(topics).flatMap(({ registryName, autoRegister }) => {
    const arn = (resource: string, resourceName: string): string =>
      Stack.of(scope).formatArn({ service: 'glue', resource, resourceName });
    const actions = ['glue:GetSchemaByDefinition', 'glue:GetSchemaVersion'];
    if (autoRegister) actions.push('glue:CreateSchema', 'glue:RegisterSchemaVersion');
    const reason = 'The codec picks the schema name at run time, within this one registry.';
    return [
      allow(grantee, actions, [arn('registry', registryName)]),
      allowWildcard(grantee, actions, arn('schema', `${registryName}/*`), reason),
      ...(autoRegister ? [grantSchemaById(grantee)] : []),
    ];
  });
}

/** Lets Secrets Manager, and nothing else, decrypt with a customer key on the grantee's behalf. */
export function grantSecretKey(grantee: IGrantable, keyArn: string, region: string): void {
  grantee.grantPrincipal.addToPrincipalPolicy(
    new PolicyStatement({
      actions: ['kms:Decrypt'],
      resources: [keyArn],
      conditions: { StringEquals: { 'kms:ViaService': `secretsmanager.${region}.amazonaws.com` } },
    }),
  );
}
