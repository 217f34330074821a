import { configError } from '../errors.ts';
import { currentEnvironment, variable } from '../runtime/environment.ts';
import type { PasswordAuth, SaslChannel } from './options.ts';
import type { Refreshing } from './refreshing.ts';
import { attempt, type SaslMechanism } from './sasl.ts';
import { type Login, scram } from './scram.ts';
import { rotatingSecret } from './secret.ts';

function loginSource(auth: PasswordAuth): { logins: Refreshing<Login>; origin: string } {
  const inCode = auth.username !== undefined || auth.password !== undefined;
  if (inCode && auth.secretArn)
    throw configError('Give auth either a username and password or a secretArn, not both.');
  const secretArn = inCode ? undefined : (auth.secretArn ?? variable('KAFKA_SECRET_ARN'));
  if (secretArn) {
    const logins = rotatingSecret(secretArn, ['username', 'password'], (login): Login => login);
    return { logins, origin: `secret ${secretArn}` };
  }
  const username = auth.username ?? variable('KAFKA_USERNAME');
  // Not trimmed: white space can be part of a password.
  const password = auth.password ?? currentEnvironment().variables.KAFKA_PASSWORD;
  if (!username || !password) {
    throw configError(
      `Auth "${auth.type}" needs a user name and password. Set KAFKA_SECRET_ARN, or KAFKA_USERNAME and KAFKA_PASSWORD, or pass them in auth.`,
    );
  }
  return {
    logins: { get: async () => ({ username, password }), replace: async () => false },
    origin: inCode ? 'the auth option' : 'KAFKA_USERNAME and KAFKA_PASSWORD',
  };
}

async function plain(channel: SaslChannel, { username, password }: Login): Promise<void> {
  if (`${username}${password}`.includes('\0')) {
    throw configError('PLAIN cannot carry a user name or password that holds a NUL character.');
  }
  await channel.exchange(Buffer.from(`\0${username}\0${password}`));
}

export function passwordMechanism(auth: PasswordAuth): SaslMechanism {
  const { logins, origin } = loginSource(auth);
  const mechanism = auth.type.toUpperCase();
  const digest = auth.type === 'scram-sha-256' ? 'sha256' : 'sha512';
  const onMsk = origin.startsWith('secret') ? ' On MSK, the secret must be associated with the cluster.' : '';
  return {
    mechanism,
    async authenticate(channel, deadline) {
      const login = await logins.get(deadline);
      await attempt(
        {
          mechanism,
          channel,
          secrets: [login.password],
          converse: () => (auth.type === 'plain' ? plain(channel, login) : scram(channel, digest, login)),
          refused: async () => ({
            fix: `Check the user name and password in ${origin}.${onMsk}`,
            retriable: await logins.replace(login, deadline),
          }),
        },
        deadline,
      );
    },
    prepare: async (deadline) => ({
      credentials: `user "${(await logins.get(deadline)).username}", from ${origin}`,
    }),
  };
}
