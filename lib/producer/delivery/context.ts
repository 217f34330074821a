import type { Cluster } from '../../kafka/cluster.ts';
import { addMetric, callHook } from '../../runtime/telemetry.ts';
import type { DeliverySettings, RetryEvent } from '../options.ts';

/** What the parts of one writer share. */
export interface DeliveryContext {
  readonly cluster: Cluster;
  readonly settings: DeliverySettings;
  /** Aborts when no send is left, which ends the connects, lookups and backoffs that were begun for them. */
  signal(): AbortSignal;
}

export function reportRetry({ settings }: DeliveryContext, event: RetryEvent): void {
  addMetric('SendRetries');
  callHook(settings.hooks.onRetry, event);
}
