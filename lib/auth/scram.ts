import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import type { SaslChannel } from './options.ts';
import { refusal } from './sasl.ts';

export interface Login {
  readonly username: string;
  readonly password: string;
}

/** Fewer weaken the password, and more would let a broker burn the invocation. Kafka itself allows 16,384. */
const iterationRange = { least: 4096, most: 1_000_000 };

function attributes(message: string): Map<string, string> {
  return new Map(message.split(',').map((part) => [part.slice(0, 1), part.slice(2)]));
}

/** RFC 5802. Like Kafka's own client, it takes the password as UTF-8 with no SASLprep. */
export async function scram(
  channel: SaslChannel,
  digest: 'sha256' | 'sha512',
  { username, password }: Login,
  nonce: string = randomBytes(24).toString('hex'),
): Promise<void> {
  const say = async (message: string): Promise<string> =>
    (await channel.exchange(Buffer.from(message))).toString();
  const hmac = (key: Buffer, text: string): Buffer => createHmac(digest, key).update(text).digest();

  const hello = `n=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},r=${nonce}`;
  const challenge = await say(`n,,${hello}`);
  const offer = attributes(challenge);
  const iterations = Number(offer.get('i'));
  const salt = Buffer.from(offer.get('s') ?? '', 'base64');
  if (!offer.get('r')?.startsWith(nonce) || salt.length === 0) {
    throw refusal('the broker sent a SCRAM challenge that does not answer ours');
  }
  if (
    !Number.isInteger(iterations) ||
    iterations < iterationRange.least ||
    iterations > iterationRange.most
  ) {
    throw refusal(`the broker asked for ${iterations} SCRAM iterations, outside 4,096 to 1,000,000`);
  }

  // Importing node:util for promisify would add milliseconds to every cold start.
  const salted = await new Promise<Buffer>((resolve, reject) => {
    pbkdf2(password, salt, iterations, digest === 'sha256' ? 32 : 64, digest, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
  const reply = `c=biws,r=${offer.get('r')}`;
  const transcript = `${hello},${challenge},${reply}`;
  const clientKey = hmac(salted, 'Client Key');
  const signature = hmac(createHash(digest).update(clientKey).digest(), transcript);
  const proof = Buffer.from(clientKey.map((byte, index) => byte ^ (signature[index] as number)));

  const outcome = attributes(await say(`${reply},p=${proof.toString('base64')}`));
  const expected = hmac(hmac(salted, 'Server Key'), transcript);
  const verifier = Buffer.from(outcome.get('v') ?? '', 'base64');
  if (verifier.length !== expected.length || !timingSafeEqual(verifier, expected)) {
    throw refusal(outcome.get('e') ?? 'the broker could not prove that it knows the password');
  }
}
