// Loaded on demand. The signer's other functions need STS and the SDK's providers, which bundles leave out.
import { generateAuthTokenFromCredentialsProvider } from 'aws-msk-iam-sasl-signer-js';
import type { AwsCredentials } from './options.ts';

/** A token for the full 900 s. The signer never sees an expiration, from which it would derive a fractional life. */
export async function signerToken(credentials: AwsCredentials, region: string): Promise<string> {
  const { accessKeyId, secretAccessKey, sessionToken } = credentials;
  const { token } = await generateAuthTokenFromCredentialsProvider({
    region,
    awsCredentialsProvider: async () => ({ accessKeyId, secretAccessKey, sessionToken }),
  });
  return token;
}
