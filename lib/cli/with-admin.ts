import { type Admin, type AdminCallOptions, createAdmin } from '../admin/index.ts';
import type { Invocation } from './command.ts';
import { type Cluster, clusterFlags, findCluster } from './target.ts';
import { parseDuration } from './time.ts';

export const adminFlags = {
  timeout: { type: 'string', value: 'DURATION', description: 'For each call to the cluster (default: 15s)' },
  ...clusterFlags,
} as const;

export interface AdminSession {
  readonly admin: Admin;
  /** Pass it to each call, so that Ctrl-C ends the call. */
  readonly call: AdminCallOptions;
  readonly cluster: Cluster;
}

export async function withAdmin<T>(
  { flags, output, signal }: Invocation<typeof adminFlags>,
  use: (session: AdminSession) => Promise<T>,
): Promise<T> {
  const timeoutMs = parseDuration('--timeout', flags.timeout ?? '15s');
  const cluster = findCluster(flags, output);
  const admin = createAdmin({ ...cluster.options, timeoutMs });
  try {
    return await use({ admin, call: { signal }, cluster });
  } finally {
    await admin.close();
  }
}
