import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { configError } from '../../errors.ts';
import { aclsFromStatements, type IamStatement, parseClusterArn } from './acls.ts';
import { type Identity, issueCertificate } from './certificates.ts';

export interface LocalCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration?: Date;
}

export interface RoleOptions {
  /** The longest session before the client must re-authenticate. Default: the cluster's. */
  readonly sessionLifetimeMs?: number | undefined;
  /** The ARN that the statements must name. Default: the cluster's. */
  readonly clusterArn?: string | undefined;
}

export interface CredentialOptions extends Partial<LocalCredentials> {
  /** Part of the principal, which a connection cannot change. Default: `local`. */
  readonly sessionName?: string | undefined;
}

export interface BearerTokenOptions {
  /** Default: `bearer`. */
  readonly principal?: string;
  /** SASL extensions that must come with the token. Default: none. */
  readonly extensions?: Readonly<Record<string, string>>;
  /** Default: the cluster's. */
  readonly sessionLifetimeMs?: number;
}

/** An IAM or bearer sign-in (first or repeated), its refusal, or a denied operation. */
export interface AccessEvent {
  readonly time: number;
  readonly type: 'signed-in' | 'refused' | 'denied';
  readonly principal: string | null;
  /** The mechanism, the true reason for a refusal, or the operation and resource. */
  readonly detail: string;
}

/** Who may use the cluster. Each change applies on return, to every broker. */
export interface AccessControl {
  /** Creates a role or replaces its statements, also for connections that are open. */
  setRole(name: string, statements: readonly IamStatement[], options?: RoleOptions): void;
  /** New credentials for a role; earlier ones stay valid. They have a session token unless the secret is given. */
  issueCredentials(role: string, options?: CredentialOptions): LocalCredentials;
  revokeCredentials(accessKeyId: string): void;
  /** Creates a SCRAM and PLAIN user, or changes the password. */
  setUser(username: string, password: string): void;
  /** Makes the `oauth` listener accept `token`. */
  addBearerToken(token: string, options?: BearerTokenOptions): void;
  revokeBearerToken(token: string): void;
  /** A certificate that the `mtls` listener accepts. */
  issueClientCertificate(commonName: string): Identity;
  /** Oldest first. */
  accessEvents(): AccessEvent[];
}

/** Plain data, so that another process can control access too. */
export interface AccessSettings {
  readonly folder: string;
  readonly clusterArn: string;
  readonly sessionLifetimeMs: number;
  readonly authority: Identity;
}

export function checkSessionLifetime(ms: number): number {
  if (Number.isSafeInteger(ms) && ms >= 1000) return ms;
  throw configError(`sessionLifetimeMs is ${ms}. Use a whole number from 1000.`);
}

function checkName(what: string, name: string): void {
  if (!/^[\w+=,.@-]+$/.test(name)) {
    throw configError(`The ${what} "${name}" is not valid in IAM. Use letters, digits and _+=,.@- only.`);
  }
}

/** Writes the files that the plug-in's Access.java reads. */
export function accessControl(settings: AccessSettings): AccessControl {
  const { partition, account } = parseClusterArn(settings.clusterArn);
  const fileOf = (kind: string, name: string): string =>
    join(settings.folder, `${kind}-${createHash('sha256').update(name).digest('hex')}.json`);
  const write = (kind: string, name: string, entry: object): void => {
    const draft = `${fileOf(kind, name)}.${process.pid}`;
    writeFileSync(draft, JSON.stringify(entry));
    renameSync(draft, fileOf(kind, name));
  };
  const lifetime = (ms = settings.sessionLifetimeMs): number => checkSessionLifetime(ms);

  return {
    setRole(name, statements, options = {}) {
      checkName('role name', name);
      const acls = aclsFromStatements(statements, options.clusterArn ?? settings.clusterArn);
      write('role', name, { acls, sessionLifetimeMs: lifetime(options.sessionLifetimeMs) });
    },
    issueCredentials(role, { sessionName = 'local', ...given } = {}) {
      checkName('session name', sessionName);
      if (!existsSync(fileOf('role', role)))
        throw configError(`There is no role "${role}". Call setRole first.`);
      const credentials = {
        accessKeyId: `LOCAL${randomBytes(8).toString('hex').toUpperCase()}`,
        secretAccessKey: randomBytes(30).toString('base64'),
        ...(given.secretAccessKey ? {} : { sessionToken: randomBytes(97).toString('base64') }),
        ...given,
      };
      write('key', credentials.accessKeyId, {
        ...credentials,
        expiresAt: given.expiration?.getTime(),
        principal: `arn:${partition}:sts::${account}:assumed-role/${role}/${sessionName}`,
      });
      return credentials;
    },
    revokeCredentials: (accessKeyId) => rmSync(fileOf('key', accessKeyId), { force: true }),
    setUser: (username, password) => write('user', username, { password }),
    addBearerToken: (token, { principal = 'bearer', extensions, sessionLifetimeMs } = {}) =>
      write('token', token, { principal, extensions, sessionLifetimeMs: lifetime(sessionLifetimeMs) }),
    revokeBearerToken: (token) => rmSync(fileOf('token', token), { force: true }),
    issueClientCertificate: (commonName) => issueCertificate(settings.authority, commonName),
    accessEvents() {
      const file = join(settings.folder, 'events.ndjson');
      const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
      return lines.map((line) => JSON.parse(line));
    },
  };
}
