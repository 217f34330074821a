import { configError } from '../errors.ts';

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export function formatBroker({ host, port }: BrokerAddress): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

const address = /^(?:[a-z_+]+:\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})\/?$/i;

function parseBroker(entry: string): BrokerAddress {
  const match = address.exec(entry);
  const port = Number(match?.[3]);
  if (match && port >= 1 && port <= 65_535) return { host: (match[1] ?? match[2]) as string, port };
  if (entry.includes('@')) {
    throw configError(
      'A broker address holds a user name or password. Give host:port, and sign in with auth.',
    );
  }
  const fix = entry.startsWith('arn:')
    ? 'For the addresses of a cluster, run: aws kafka get-bootstrap-brokers --cluster-arn ARN'
    : 'MSK serves IAM on port 9098.';
  throw configError(`The broker ${JSON.stringify(entry)} is not host:port. ${fix}`);
}

/** Takes commas or white space between entries, and drops a scheme such as `kafka+ssl://`. */
export function parseBrokers(brokers: string | readonly string[] | undefined): BrokerAddress[] {
  const entries = [brokers ?? []]
    .flat()
    .join(',')
    .split(/[\s,]+/)
    .filter(Boolean);
  if (entries.length === 0) {
    throw configError(
      'No brokers are set. Set KAFKA_BROKERS to host:port,host:port or pass the brokers option.',
    );
  }
  return [...new Set(entries)].map(parseBroker);
}

const mskHost = /\.kafka(?:-serverless)?\.([a-z]+(?:-[a-z]+)+-\d+)\.(?:amazonaws\.com(?:\.cn)?|api\.aws)\.?$/;

/** The region in an MSK host name. */
export function regionOfBrokers(brokers: readonly BrokerAddress[]): string | undefined {
  return brokers.map(({ host }) => mskHost.exec(host.toLowerCase())?.[1]).find(Boolean);
}
