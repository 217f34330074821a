// What the signer uses of @aws-sdk/credential-providers, loaded when credentials are first asked for.
const lazily = (name) => (options) => {
  let provider;
  return async (...args) => {
    const providers = await import('./signer-imports.mjs');
    provider ??= providers[name](options);
    return provider(...args);
  };
};

export const fromIni = lazily('fromIni');
export const fromNodeProviderChain = lazily('fromNodeProviderChain');
export const fromTemporaryCredentials = lazily('fromTemporaryCredentials');
