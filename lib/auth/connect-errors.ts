import { KitError, messageOf } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { type BrokerAddress, formatBroker } from './brokers.ts';
import type { AuthOptions } from './options.ts';
import type { TlsSource } from './tls.ts';

export interface Endpoint {
  readonly broker: BrokerAddress;
  readonly auth: AuthOptions['type'];
  readonly tls?: TlsSource | undefined;
}

const mskListeners: readonly { name: string; ports: number[]; auth: AuthOptions['type'][] }[] = [
  { name: 'IAM', ports: [9098, 9198, 20098], auth: ['iam', 'aws-msk-iam'] },
  { name: 'SCRAM', ports: [9096, 9196], auth: ['scram-sha-512'] },
  { name: 'TLS', ports: [9094, 9194], auth: ['mtls', 'tls'] },
  { name: 'plaintext', ports: [9092], auth: ['none'] },
];

/** A sentence, with a space before it, when the port is MSK's for another kind of auth. */
export function portHint({ broker, auth }: Endpoint): string {
  const serving = mskListeners.find(({ ports }) => ports.includes(broker.port));
  const wanted = mskListeners.find((listener) => listener.auth.includes(auth));
  if (!serving || !wanted || serving === wanted) return '';
  return ` On MSK, port ${broker.port} is for ${serving.name}; auth "${auth}" uses port ${wanted.ports[0]}.`;
}

function codeOf(error: unknown): string {
  const { code, cause } = (error ?? {}) as { code?: unknown; cause?: unknown };
  return typeof code === 'string' ? code : cause ? codeOf(cause) : '';
}

/** In these three, an undefined `cause` means that the step timed out. */
export function dnsError({ broker }: Endpoint, cause: unknown): KitError {
  return new KitError(
    'DNS_FAILED',
    `DNS lookup failed for ${broker.host} (${cause ? codeOf(cause) || messageOf(cause) : 'no answer in time'}). Check the name against "aws kafka get-bootstrap-brokers". The names of an MSK Serverless cluster resolve only inside its VPC.`,
    { cause, retriable: true },
  );
}

export function tcpError(endpoint: Endpoint, cause: unknown): KitError {
  const { broker } = endpoint;
  const code = codeOf(cause);
  const fix =
    code === 'ECONNREFUSED'
      ? 'Nothing listens on that port. Check the port, and that the broker is running.'
      : `Check that this code runs in the cluster's VPC, and that the cluster's security group admits it on port ${broker.port}.`;
  return new KitError(
    'TCP_FAILED',
    `TCP connection to ${formatBroker(broker)} failed (${cause ? code || messageOf(cause) : 'no answer in time'}). ${fix}${portHint(endpoint)}`,
    { cause, retriable: true },
  );
}

const clientCertificateRefused =
  /ALERT_(BAD_CERTIFICATE|CERTIFICATE_|UNKNOWN_CA|UNSUPPORTED_CERTIFICATE)|alert (bad certificate|certificate |unknown ca)/;

const clientCertificateFix = ({ auth }: Endpoint): string =>
  auth === 'mtls'
    ? 'The broker refused the client certificate. Check its expiry, and that the cluster trusts its authority.'
    : 'The broker wants a client certificate. Use auth "mtls", or the port that matches your auth.';

const lastingTlsFaults: [RegExp, string][] = [
  [
    /ALTNAME/,
    'The certificate is for another name. Connect by the name that the broker advertises, or set tls.servername.',
  ],
  [
    /CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/,
    "The broker's certificate is outside its dates. Check it, and this machine's clock.",
  ],
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)|CERT_UNTRUSTED|CERT_SIGNATURE/,
    "The broker's certificate comes from an authority that is not trusted. Add it with tls.ca or NODE_EXTRA_CA_CERTS.",
  ],
];

export async function tlsError(endpoint: Endpoint, cause: unknown, deadline: Deadline): Promise<KitError> {
  const code = codeOf(cause);
  const failure = (fix: string, retriable: boolean): KitError =>
    new KitError(
      'TLS_FAILED',
      `TLS handshake with ${formatBroker(endpoint.broker)} failed (${cause ? code || messageOf(cause) : 'no answer in time'}). ${fix}${portHint(endpoint)}`,
      { cause, retriable },
    );
  if (clientCertificateRefused.test(`${code} ${messageOf(cause)}`)) {
    return failure(
      clientCertificateFix(endpoint),
      (await endpoint.tls?.refused(endpoint.broker, 'certain', deadline)) ?? false,
    );
  }
  const lasting = lastingTlsFaults.find(([pattern]) => pattern.test(code));
  if (lasting) return failure(lasting[1], false);
  return failure('The port may not speak TLS: a plaintext listener needs auth "none".', true);
}

/** Always retriable unless a certificate was refused, since a broker that is restarting hangs up too. */
export async function hangUpError(endpoint: Endpoint, cause: unknown, deadline: Deadline): Promise<KitError> {
  if (clientCertificateRefused.test(`${codeOf(cause)} ${messageOf(cause)}`)) {
    return tlsError(endpoint, cause, deadline);
  }
  // Under TLS 1.3 the alert about a client certificate can be lost to the reset that follows it.
  if (endpoint.auth === 'mtls') await endpoint.tls?.refused(endpoint.broker, 'suspected', deadline);
  const suspects: Partial<Record<Endpoint['auth'], string>> = {
    none: 'the port needs TLS or a sign-in, and auth is "none"',
    tls: 'the port needs a sign-in or a client certificate, and auth is "tls"',
    mtls: 'it refused the client certificate, or the port needs a SASL sign-in',
  };
  const suspect = suspects[endpoint.auth] ?? 'it is over its connection limit, or the port is for other auth';
  return new KitError(
    'TCP_FAILED',
    `${formatBroker(endpoint.broker)} closed the connection without answering. Unless the broker is restarting, ${suspect}. Check KAFKA_AUTH and the port.${portHint(endpoint)}`,
    { cause, retriable: true },
  );
}

export function mechanismError(
  endpoint: Endpoint,
  mechanism: string,
  cause: unknown,
  offered: readonly string[] = [],
): KitError {
  const offers = offered.length > 0 ? `, only ${offered.join(', ')}` : '';
  return new KitError(
    'AUTHENTICATION_FAILED',
    `Authentication failed at ${formatBroker(endpoint.broker)}: this port does not offer ${mechanism}${offers}. Check KAFKA_AUTH and the port.${portHint(endpoint)}`,
    { cause },
  );
}
