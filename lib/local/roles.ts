import { KitError } from '../errors.ts';
import { type Credentials, localAccount } from './account.ts';
import type { Statement } from './aws/policy.ts';
import type { AccessControl } from './kafka/access.ts';

export interface Role {
  readonly arn: string;
  readonly name: string;
  /** The construct path, for people. */
  readonly label: string;
  /** Everything that its policies say now. */
  readonly statements: readonly Statement[];
}

/** The app's IAM roles. One set of credentials serves a role at both the broker and the AWS endpoint. */
export interface Roles {
  /** Stands for the developer, and may do everything. */
  readonly developer: Role;
  all(): Role[];
  get(arn: string): Role;
  byAccessKey(accessKeyId: string): Role | undefined;
  define(arn: string, label: string, managedPolicyArns: readonly string[]): Role;
  setPolicy(id: string, roleNames: readonly string[], statements: readonly Statement[]): void;
  /** Says which cluster a role's statements are about. Other roles get the first cluster that was noted. */
  noteCluster(clusterArn: string, roleArn?: string): void;
  /** Hands the current statements to the broker. */
  enforce(): void;
  credentialsOf(arn: string): Credentials;
  /** Gives the role new credentials. The old ones work until the returned function is called. */
  rotate(arn: string): () => void;
}

export function createRoles(kafka: AccessControl): Roles {
  const roles = new Map<string, Role>();
  const policies = new Map<string, { roleNames: readonly string[]; statements: readonly Statement[] }>();
  const current = new Map<string, Credentials>();
  const owners = new Map<string, string>();
  const clusters = new Map<string | undefined, string>();

  function enforceOne({ arn, name, statements }: Role): void {
    kafka.setRole(name, statements, { clusterArn: clusters.get(arn) ?? clusters.get(undefined) });
  }

  function define(arn: string, label: string, managedPolicyArns: readonly string[]): Role {
    const name = arn.split('/').at(-1) ?? arn;
    const role = {
      arn,
      name,
      label,
      get statements() {
        return [...policies].flatMap(([id, policy]) =>
          policy.roleNames.includes(name) || managedPolicyArns.includes(id) ? policy.statements : [],
        );
      },
    };
    roles.set(arn, role);
    return role;
  }

  /** A role from outside the app has only the policies that the app attaches to it. */
  const get = (arn: string): Role => roles.get(arn) ?? define(arn, arn, []);

  function credentialsOf(arn: string): Credentials {
    let credentials = current.get(arn);
    if (!credentials) {
      enforceOne(get(arn));
      credentials = kafka.issueCredentials(get(arn).name);
      current.set(arn, credentials);
      owners.set(credentials.accessKeyId, arn);
    }
    return credentials;
  }

  const developer = define(`arn:aws:iam::${localAccount}:role/local-developer`, 'developer', []);
  policies.set(developer.arn, {
    roleNames: [developer.name],
    statements: [{ Effect: 'Allow', Action: '*', Resource: '*' }],
  });

  return {
    developer,
    all: () => [...roles.values()],
    get,
    byAccessKey: (accessKeyId) => roles.get(owners.get(accessKeyId) ?? ''),
    define,
    setPolicy: (id, roleNames, statements) => void policies.set(id, { roleNames, statements }),
    noteCluster(clusterArn, roleArn) {
      if (!/^arn:[^:]+:kafka:[^:]+:[^:]+:cluster\/[^/]+\/[^/]+$/.test(clusterArn)) {
        throw new KitError('LOCAL_RUN_FAILED', `"${clusterArn}" is not the ARN of an MSK cluster.`);
      }
      clusters.set(roleArn, clusterArn);
      if (!clusters.has(undefined)) clusters.set(undefined, clusterArn);
    },
    enforce: () => roles.forEach(enforceOne),
    credentialsOf,
    rotate(arn) {
      const { accessKeyId } = credentialsOf(arn);
      current.delete(arn);
      return () => {
        owners.delete(accessKeyId);
        kafka.revokeCredentials(accessKeyId);
      };
    },
  };
}
