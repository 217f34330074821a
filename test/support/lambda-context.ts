import { randomUUID } from 'node:crypto';

/** A Lambda context whose invocation starts now. */
export function lambdaContext(timeoutMs = 30_000) {
  const endsAt = Date.now() + timeoutMs;
  return { awsRequestId: randomUUID(), getRemainingTimeInMillis: () => endsAt - Date.now() };
}
