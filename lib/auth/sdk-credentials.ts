// Loaded on demand: nothing here is needed for the credentials in Lambda's environment.
import {
  fromIni,
  fromNodeProviderChain,
  fromTemporaryCredentials,
  fromTokenFile,
} from '@aws-sdk/credential-providers';
import type { AwsCredentials, RoleCredentials } from './options.ts';

const defaultSessionName = 'msk-lambda-kit';

type Plugin = NonNullable<NonNullable<Parameters<typeof fromIni>[0]>['clientPlugins']>[number];

/** The SDK puts the time in a session name that nobody set, and MSK takes each such name for another principal. */
const stableSessionName: Plugin = {
  applyToStack: (stack) =>
    stack.add(
      (next) => (call) => {
        const input = call.input as { RoleSessionName?: string };
        if (!/^aws-sdk-js-(session-)?\d+$/.test(input.RoleSessionName ?? '')) return next(call);
        return next({ ...call, input: { ...input, RoleSessionName: defaultSessionName } });
      },
      { step: 'initialize' },
    ),
};

// Each call builds a new provider and rereads its files, since the caller does the caching.
const settings = (region: string) => ({
  ignoreCache: true,
  clientPlugins: [stableSessionName],
  clientConfig: { region, requestHandler: { connectionTimeout: 3_000, socketTimeout: 5_000 } },
});

export function fromDefaultChain(region: string): Promise<AwsCredentials> {
  return fromNodeProviderChain(settings(region))();
}

export function fromProfile(profile: string, region: string): Promise<AwsCredentials> {
  return fromIni({ ...settings(region), profile })();
}

export function fromRole(
  role: RoleCredentials,
  region: string,
  source: () => Promise<AwsCredentials>,
): Promise<AwsCredentials> {
  const { roleArn, sessionName = defaultSessionName, webIdentityTokenFile, durationSeconds } = role;
  if (webIdentityTokenFile) {
    const identity = { roleArn, roleSessionName: sessionName, webIdentityTokenFile, durationSeconds };
    return fromTokenFile({ ...settings(region), ...identity })();
  }
  return fromTemporaryCredentials({
    ...settings(region),
    masterCredentials: source,
    params: {
      RoleArn: roleArn,
      RoleSessionName: sessionName,
      ExternalId: role.externalId,
      DurationSeconds: durationSeconds,
    },
  })();
}
