import { createHash, createHmac } from 'node:crypto';
import type { AwsCredentials } from './options.ts';

export interface ConnectRequest {
  readonly credentials: AwsCredentials;
  readonly region: string;
  readonly host: string;
  /** A whole number. */
  readonly lifeSeconds: number;
  readonly signedAt: Date;
}

const service = 'kafka-cluster';
const algorithm = 'AWS4-HMAC-SHA256';
const userAgent = 'msk-lambda-kit';

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');
const hmac = (key: string | Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

const percentEncode = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

const queryString = (query: Record<string, string>): string =>
  Object.keys(query)
    .sort()
    .map((name) => `${name}=${percentEncode(query[name] as string)}`)
    .join('&');

/** The SigV4 query of `GET https://host/?Action=kafka-cluster:Connect`. */
function presign({
  credentials,
  region,
  host,
  lifeSeconds,
  signedAt,
}: ConnectRequest): Record<string, string> {
  const time = signedAt.toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = [time.slice(0, 8), region, service, 'aws4_request'];
  const query = {
    Action: `${service}:Connect`,
    'X-Amz-Algorithm': algorithm,
    'X-Amz-Credential': [credentials.accessKeyId, ...scope].join('/'),
    'X-Amz-Date': time,
    'X-Amz-Expires': String(lifeSeconds),
    ...(credentials.sessionToken && { 'X-Amz-Security-Token': credentials.sessionToken }),
    'X-Amz-SignedHeaders': 'host',
  };
  const request = ['GET', '/', queryString(query), `host:${host}\n`, 'host', sha256('')].join('\n');
  const key = scope.reduce<string | Buffer>(hmac, `AWS4${credentials.secretAccessKey}`);
  const signature = hmac(key, [algorithm, time, scope.join('/'), sha256(request)].join('\n'));
  return { ...query, 'X-Amz-Signature': signature.toString('hex') };
}

/** An OAUTHBEARER token in the signer's format. */
export function presignedToken(request: ConnectRequest): string {
  const query = queryString({ ...presign(request), 'User-Agent': userAgent });
  return Buffer.from(`https://${request.host}/?${query}`).toString('base64url');
}

/** The one message of the AWS_MSK_IAM mechanism. */
export function presignedPayload(request: ConnectRequest): string {
  const fields = Object.entries(presign(request)).map(([name, value]) => [name.toLowerCase(), value]);
  return JSON.stringify({
    version: '2020_10_22',
    host: request.host,
    'user-agent': userAgent,
    ...Object.fromEntries(fields),
  });
}
