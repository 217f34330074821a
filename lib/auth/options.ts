import type { PeerCertificate } from 'node:tls';

/** The values of `KAFKA_AUTH`. */
export const authNames = [
  'iam',
  'aws-msk-iam',
  'scram-sha-256',
  'scram-sha-512',
  'plain',
  'mtls',
  'tls',
  'none',
] as const;

export type AuthName = (typeof authNames)[number];

/** Where the cluster is and how to sign in. An option wins over its variable. */
export interface ConnectionOptions {
  /** `host:port`, as a list or comma-separated. Default: `KAFKA_BROKERS`, else Heroku's `KAFKA_URL`. */
  readonly brokers?: string | readonly string[] | undefined;
  /** Default: `KAFKA_AUTH`, else `iam`. With brokers from `KAFKA_URL`, what their scheme says. */
  readonly auth?: AuthName | AuthOptions | undefined;
  /** The IAM signing region. Default: `KAFKA_REGION`, else the brokers' own, else `AWS_REGION`. */
  readonly region?: string | undefined;
  /** Default: TLS, verified against Node's trusted authorities. `false` is only for `none` and `custom`. */
  readonly tls?: TlsOptions | false | undefined;
  /** The name in the brokers' logs and quotas. Default: the Lambda function's name, else `msk-lambda-kit`. */
  readonly clientId?: string | undefined;
  /** Put before topic and group names. Default: `KAFKA_TOPIC_PREFIX`. */
  readonly topicPrefix?: string | undefined;
}

/** Certificates and keys are PEM content, not file names. */
export interface TlsOptions {
  /** The authorities to trust. Default: `KAFKA_TRUSTED_CERT`, else Node's own and `NODE_EXTRA_CA_CERTS`. */
  readonly ca?: string | Buffer | (string | Buffer)[] | undefined;
  /** The client certificate and its chain. Default for `mtls`: the secret's, else `KAFKA_CLIENT_CERT`. */
  readonly cert?: string | Buffer | undefined;
  /** Its private key. Default for `mtls`: the secret's, else `KAFKA_CLIENT_CERT_KEY`. */
  readonly key?: string | Buffer | undefined;
  /** Decrypts `key`. Default: none. */
  readonly passphrase?: string | undefined;
  /** The name that each broker's certificate must hold. Default: that broker's host. */
  readonly servername?: string | undefined;
  /** Replaces the host name check; return an error to refuse. The chain is always verified. Default: Node's. */
  readonly checkServerIdentity?:
    | ((host: string, certificate: PeerCertificate) => Error | undefined)
    | undefined;
}

export type AuthOptions =
  IamAuth | PasswordAuth | OAuthBearerAuth | MutualTlsAuth | CustomAuth | { readonly type: 'tls' | 'none' };

export interface IamAuth {
  /** `iam` uses SASL/OAUTHBEARER, and `aws-msk-iam` the AWS_MSK_IAM mechanism. */
  readonly type: 'iam' | 'aws-msk-iam';
  /** A list is tried in order, and the first source that answers is used. Default: `'default'`. */
  readonly credentials?: CredentialSource | readonly CredentialSource[] | undefined;
  /** Default: `kafka.<region>.amazonaws.com` for `iam`, and each broker's host for `aws-msk-iam`. */
  readonly signingHost?: string | undefined;
}

export interface AwsCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
  readonly expiration?: Date | undefined;
}

export interface RoleCredentials {
  readonly roleArn: string;
  /** MSK refuses a connection whose session name changes. Default: `msk-lambda-kit`. */
  readonly sessionName?: string | undefined;
  /** Assume the role with the web identity token in this file, read on every refresh. Default: none. */
  readonly webIdentityTokenFile?: string | undefined;
  /** Default: none. */
  readonly externalId?: string | undefined;
  /** Default: 3,600. */
  readonly durationSeconds?: number | undefined;
  /** Who assumes the role, unless there is a token file. Default: `'default'`. */
  readonly source?: CredentialSource | undefined;
}

/** `'default'` is the AWS SDK's chain. A function can be any SDK credential provider. */
export type CredentialSource =
  | 'default'
  | 'environment'
  | AwsCredentials
  | { readonly profile: string }
  | RoleCredentials
  | (() => AwsCredentials | Promise<AwsCredentials>);

export interface PasswordAuth {
  readonly type: 'scram-sha-256' | 'scram-sha-512' | 'plain';
  /** Default: the secret's, else `KAFKA_USERNAME`. */
  readonly username?: string | undefined;
  /** Default: the secret's, else `KAFKA_PASSWORD`. */
  readonly password?: string | undefined;
  /** A Secrets Manager secret holding `{"username", "password"}`. Default: `KAFKA_SECRET_ARN`. */
  readonly secretArn?: string | undefined;
}

export interface MutualTlsAuth {
  readonly type: 'mtls';
  /** A secret holding `{"certificate", "privateKey", "privateKeyPassword"?}`. Default: `KAFKA_SECRET_ARN`. */
  readonly secretArn?: string | undefined;
}

export interface BearerToken {
  readonly token: string;
  /** The token is reused for the first half of its life. Default: it is not reused. */
  readonly expiration?: Date | undefined;
  /** Added to the auth option's own extensions. Default: none. */
  readonly extensions?: Readonly<Record<string, string>> | undefined;
}

export interface OAuthBearerAuth {
  readonly type: 'oauthbearer';
  /** Called once at a time. `signal` aborts when the kit stops waiting. */
  readonly provider: (context: { readonly signal: AbortSignal }) => BearerToken | Promise<BearerToken>;
  /** SASL extensions, such as Confluent Cloud's `logicalCluster`. Default: none. */
  readonly extensions?: Readonly<Record<string, string>> | undefined;
}

/** One broker connection that is waiting to be authenticated. */
export interface SaslChannel {
  readonly host: string;
  readonly port: number;
  /** Sends one SASL message and resolves to the broker's answer. Rejects when the broker refuses. */
  exchange(message: Buffer): Promise<Buffer>;
}

export interface CustomAuth {
  readonly type: 'custom';
  /** The SASL mechanism's name, as the broker lists it. */
  readonly mechanism: string;
  /** Runs the whole exchange, for each new connection and each re-authentication. */
  readonly authenticate: (channel: SaslChannel, context: { readonly signal: AbortSignal }) => Promise<void>;
}

export interface TokenRefreshEvent {
  readonly mechanism: string;
  /** Undefined when the provider did not say. */
  readonly expiration: Date | undefined;
  readonly durationMs: number;
}
