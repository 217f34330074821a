// Loaded on demand, when a connection names a secret.
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';

export async function readSecret(arn: string, stage: string, abortSignal: AbortSignal): Promise<string> {
  const region = arn.startsWith('arn:') ? arn.split(':')[3] : undefined;
  // Reads are minutes apart, so a kept socket would only be found dead.
  const client = new SecretsManagerClient(region ? { region } : {});
  try {
    const command = new GetSecretValueCommand({ SecretId: arn, VersionStage: stage });
    const { SecretString, SecretBinary } = await client.send(command, { abortSignal });
    return SecretString ?? Buffer.from(SecretBinary ?? []).toString();
  } finally {
    client.destroy();
  }
}
