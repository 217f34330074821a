import { KitError } from '../errors.ts';
import { variable } from '../runtime/environment.ts';
import type { AuthOptions } from './options.ts';

/** What a refused request needed. Actions are `kafka-cluster:` ones, without that prefix. */
export type AccessNeed =
  | { readonly resource: 'cluster'; readonly actions: readonly string[] }
  | {
      readonly resource: 'topic' | 'group' | 'transactional-id';
      /** The name on the cluster, prefix included. */
      readonly name: string;
      readonly actions: readonly string[];
    };

const aclOperations: Readonly<Record<string, string>> = {
  WriteData: 'Write',
  ReadData: 'Read',
  AlterGroup: 'Read',
  WriteDataIdempotently: 'IdempotentWrite',
};

const aclOperation = (action: string): string =>
  aclOperations[action] ??
  action.replace(/Topic|Group|Cluster|TransactionalId/, '').replace('DynamicConfiguration', 'Configs');

/** With placeholders for the parts that only KAFKA_CLUSTER_ARN can give. */
export function resourceArn(need: AccessNeed, region: string | undefined): string {
  const partition = region?.startsWith('cn-')
    ? 'aws-cn'
    : region?.startsWith('us-gov-')
      ? 'aws-us-gov'
      : 'aws';
  const cluster =
    variable('KAFKA_CLUSTER_ARN') ??
    `arn:${partition}:kafka:${region ?? '<region>'}:<account>:cluster/<cluster-name>/<cluster-uuid>`;
  return need.resource === 'cluster'
    ? cluster
    : `${cluster.replace(':cluster/', `:${need.resource}/`)}/${need.name}`;
}

/** Names the missing IAM action and ARN, or the missing ACL when the connection does not use IAM. */
export function authorizationError(
  connection: { readonly auth: AuthOptions['type']; readonly region?: string | undefined },
  need: AccessNeed,
  cause?: unknown,
): KitError {
  const subject = need.resource === 'cluster' ? 'the cluster' : `${need.resource} "${need.name}"`;
  const actions = need.actions.map((action) => `kafka-cluster:${action}`).join(' and ');
  const fix =
    connection.auth === 'iam' || connection.auth === 'aws-msk-iam'
      ? `Allow ${actions} on ${resourceArn(need, connection.region)} in the role's policy.`
      : `Add a Kafka ACL that allows this principal ${need.actions.map(aclOperation).join(' and ')} on it.`;
  return new KitError('AUTHORIZATION_FAILED', `Authorization failed for ${subject}. ${fix}`, { cause });
}
