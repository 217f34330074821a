import {
  createHash,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
} from 'node:crypto';

/** A certificate and its private key, in PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

const authorityName = 'msk-lambda-kit local CA';
const dayMs = 86_400_000;

function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const size = body.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.from([tag, ...length]), body]);
}

const hex = (text: string): Buffer => Buffer.from(text, 'hex');
const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
const objectId = (encoded: string): Buffer => der(0x06, hex(encoded));
const oid = {
  commonName: '550403',
  ecdsaWithSha256: '2a8648ce3d040302',
  subjectKeyId: '551d0e',
  keyUsage: '551d0f',
  subjectAltName: '551d11',
  basicConstraints: '551d13',
  authorityKeyId: '551d23',
};

function distinguishedName(commonName: string): Buffer {
  return sequence(der(0x31, sequence(objectId(oid.commonName), der(0x0c, Buffer.from(commonName)))));
}

function time(epochMs: number): Buffer {
  const digits = new Date(epochMs).toISOString().replace(/\D/g, '').slice(0, 14);
  return digits < '2050'
    ? der(0x17, Buffer.from(`${digits.slice(2)}Z`))
    : der(0x18, Buffer.from(`${digits}Z`));
}

function extension(id: string, value: Buffer, critical = false): Buffer {
  return sequence(objectId(id), critical ? der(0x01, hex('ff')) : Buffer.alloc(0), der(0x04, value));
}

function keyId(publicKey: KeyObject): Buffer {
  return createHash('sha1')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest();
}

/** An X.509 certificate for a new P-256 key. Without `issuerKey` it signs itself. */
function certify(subject: string, extensions: Buffer[], issuerKey?: string): Identity {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  const signer = issuerKey ?? key;
  const algorithm = sequence(objectId(oid.ecdsaWithSha256));
  const body = sequence(
    der(0xa0, der(0x02, hex('02'))),
    der(0x02, hex('01'), randomBytes(15)),
    algorithm,
    distinguishedName(authorityName),
    sequence(time(Date.now() - dayMs), time(Date.now() + 365 * dayMs)),
    distinguishedName(subject),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(
      0xa3,
      sequence(
        extension(oid.subjectKeyId, der(0x04, keyId(publicKey))),
        extension(oid.authorityKeyId, sequence(der(0x80, keyId(createPublicKey(signer))))),
        ...extensions,
      ),
    ),
  );
  const certificate = sequence(body, algorithm, der(0x03, hex('00'), sign('sha256', body, signer)));
  const lines = certificate.toString('base64').replace(/.{1,64}/g, '$&\n');
  return { cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`, key };
}

export function createAuthority(): Identity {
  return certify(authorityName, [
    extension(oid.basicConstraints, sequence(der(0x01, hex('ff'))), true),
    extension(oid.keyUsage, der(0x03, hex('0106')), true),
  ]);
}

/** Serves as a client certificate, and as a server's for localhost and 127.0.0.1. */
export function issueCertificate(authority: Identity, commonName: string): Identity {
  const names = sequence(der(0x82, Buffer.from('localhost')), der(0x87, Buffer.from([127, 0, 0, 1])));
  return certify(commonName, [extension(oid.subjectAltName, names)], authority.key);
}
