// What the signer uses of @aws-sdk/client-sts, which it needs only for `awsDebugCreds`.
export class GetCallerIdentityCommand {}

export class STSClient {
  constructor(config) {
    this.config = config;
  }

  async send() {
    const sts = await import('./signer-imports.mjs');
    return new sts.STSClient(this.config).send(new sts.GetCallerIdentityCommand({}));
  }
}
