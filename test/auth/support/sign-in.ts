import { resolveConnection } from '../../../lib/auth/connection-options.ts';
import { refusal } from '../../../lib/auth/sasl.ts';
import { deadlineIn } from '../../../lib/runtime/deadline.ts';

export const keys = { accessKeyId: 'AKIDEXAMPLE', secretAccessKey: 'very/secret+key' };

export const expiringIn = (ms: number, accessKeyId = keys.accessKeyId) => ({
  ...keys,
  accessKeyId,
  expiration: new Date(Date.now() + ms),
});

export const tokenUrl = (token: string) => new URL(Buffer.from(token, 'base64url').toString());

/** A client whose SASL messages are handed to the test instead of a broker. */
export function client(auth, options = {}, extras = {}) {
  const { sasl } = resolveConnection({ brokers: 'broker.test:9098', auth, ...options }, extras);
  async function signIn({ refuseWith = '', timeoutMs = 30_000, host = 'broker.test' } = {}) {
    let sent = '';
    const exchange = async (message: Buffer) => {
      sent = message.toString();
      if (refuseWith) throw refusal(refuseWith);
      return Buffer.alloc(0);
    };
    await sasl!.authenticate({ host, port: 9098, exchange }, deadlineIn(timeoutMs));
    return sent;
  }
  const token = async (how?) => /auth=Bearer ([\w.-]+)/.exec(await signIn(how))![1]!;
  const query = async (how?) => Object.fromEntries(tokenUrl(await token(how)).searchParams);
  const accessKey = async (how?) => (await query(how))['X-Amz-Credential']!.split('/')[0];
  return { sasl: sasl!, signIn, token, query, accessKey };
}
