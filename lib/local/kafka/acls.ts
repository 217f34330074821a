import { configError } from '../../errors.ts';

type OneOrMany = string | readonly string[];

/** A statement of an IAM policy document, with every reference resolved. */
export interface IamStatement {
  readonly Effect: string;
  readonly Action?: OneOrMany | undefined;
  readonly NotAction?: OneOrMany | undefined;
  readonly Resource?: OneOrMany | undefined;
  readonly NotResource?: OneOrMany | undefined;
  readonly Condition?: unknown;
}

export interface Acl {
  readonly permission: 'ALLOW' | 'DENY';
  readonly resourceType: string;
  readonly operation: string;
  /** A regular expression for the whole name. The cluster's name is empty. */
  readonly names: string;
}

/** Kafka's operation for each `kafka-cluster` action, by the type in its ARN. CONNECT is the plug-in's own. */
const operations = {
  cluster: {
    Connect: 'CONNECT',
    DescribeCluster: 'DESCRIBE',
    AlterCluster: 'ALTER',
    DescribeClusterDynamicConfiguration: 'DESCRIBE_CONFIGS',
    AlterClusterDynamicConfiguration: 'ALTER_CONFIGS',
    WriteDataIdempotently: 'IDEMPOTENT_WRITE',
  },
  topic: {
    CreateTopic: 'CREATE',
    DescribeTopic: 'DESCRIBE',
    AlterTopic: 'ALTER',
    DeleteTopic: 'DELETE',
    DescribeTopicDynamicConfiguration: 'DESCRIBE_CONFIGS',
    AlterTopicDynamicConfiguration: 'ALTER_CONFIGS',
    ReadData: 'READ',
    WriteData: 'WRITE',
  },
  group: { DescribeGroup: 'DESCRIBE', AlterGroup: 'READ', DeleteGroup: 'DELETE' },
  'transactional-id': { DescribeTransactionalId: 'DESCRIBE', AlterTransactionalId: 'WRITE' },
};

export function parseClusterArn(arn: string): { partition: string; region: string; account: string } {
  const [, partition, region, account] =
    /^arn:([^:]+):kafka:([^:]+):([^:]+):cluster\/[^/]+\/[^/]+$/.exec(arn) ?? [];
  if (partition && region && account) return { partition, region, account };
  throw configError(`"${arn}" is not a cluster ARN. Use arn:aws:kafka:REGION:ACCOUNT:cluster/NAME/UUID.`);
}

function toRegExp(pattern: string): string {
  return pattern.replace(/\*+|[^\w]/g, (text) => (text[0] === '*' ? '.*' : text === '?' ? '.' : `\\${text}`));
}

/** The patterns that the rest of a text must match, once `pattern` has matched its `prefix`. */
function remainders(pattern: string, prefix: string): string[] {
  let positions = new Set([0]);
  for (const character of prefix) {
    const next = new Set<number>();
    for (const at of positions) {
      if (pattern[at] === '*') {
        next.add(at);
        positions.add(at + 1);
      } else if (pattern[at] === '?' || pattern[at] === character) next.add(at + 1);
    }
    positions = next;
  }
  return [...positions].map((at) => pattern.slice(at));
}

function coversAction(statement: IamStatement, action: string): boolean {
  const listed = [statement.Action ?? statement.NotAction ?? []]
    .flat()
    .some((pattern) => new RegExp(`^${toRegExp(pattern)}$`, 'i').test(`kafka-cluster:${action}`));
  return statement.NotAction ? !listed : listed;
}

function coveredNames(statement: IamStatement, arnPrefix: string): string | undefined {
  const patterns = [statement.Resource ?? statement.NotResource ?? []]
    .flat()
    .flatMap((pattern) => remainders(pattern, arnPrefix))
    .map(toRegExp);
  if (statement.NotResource) return patterns.length > 0 ? `(?!(?:${patterns.join('|')})$).*` : '.*';
  return patterns.length > 0 ? patterns.join('|') : undefined;
}

/**
 * The ACLs that give a role what `statements` give it on the cluster. Conditions cannot be evaluated on a laptop,
 * so a conditional Allow applies and a conditional Deny does not.
 */
export function aclsFromStatements(statements: readonly IamStatement[], clusterArn: string): Acl[] {
  parseClusterArn(clusterArn);
  const acls: Acl[] = [];
  for (const statement of statements) {
    if (statement.Effect !== 'Allow' && statement.Effect !== 'Deny') {
      throw configError(`A statement's Effect must be Allow or Deny, not "${statement.Effect}".`);
    }
    if (statement.Effect === 'Deny' && statement.Condition) continue;
    const permission = statement.Effect === 'Allow' ? 'ALLOW' : 'DENY';
    for (const [type, actions] of Object.entries(operations)) {
      const covered = Object.entries(actions).filter(([action]) => coversAction(statement, action));
      if (covered.length === 0) continue;
      const prefix = type === 'cluster' ? clusterArn : `${clusterArn.replace(':cluster/', `:${type}/`)}/`;
      const names = coveredNames(statement, prefix);
      if (names === undefined) continue;
      const resourceType = type.toUpperCase().replace('-', '_');
      for (const [, operation] of covered) acls.push({ permission, resourceType, operation, names });
    }
  }
  return acls;
}
