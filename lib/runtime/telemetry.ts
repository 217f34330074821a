import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import type { LambdaContext } from './deadline.ts';
import { defineService, perEnvironment, variable } from './environment.ts';
import { defaultMetricNamespace, type MetricName, metricUnits } from './metric-names.ts';

export const loggerService = defineService<Logger>('logger');

const serviceName = (): string => variable('POWERTOOLS_SERVICE_NAME') ?? 'msk-lambda-kit';

export const kitLogger: () => Logger = perEnvironment(
  () => loggerService.substitute() ?? new Logger({ serviceName: serviceName() }),
);

const powertoolsMetrics = perEnvironment(
  () =>
    new Metrics({
      namespace: variable('POWERTOOLS_METRICS_NAMESPACE') ?? defaultMetricNamespace,
      serviceName: serviceName(),
    }),
);

const state = perEnvironment(() => ({ pending: new Map<MetricName, number>(), invocations: 0 }));

/** Adds to a metric in memory. Nothing is printed until the next flush. */
export function addMetric(name: MetricName, value = 1): void {
  const { pending } = state();
  const before = pending.get(name) ?? 0;
  pending.set(name, metricUnits[name] === 'Milliseconds' ? Math.max(before, value) : before + value);
}

/**
 * Prints the pending metrics as one line. It waits while a kit handler is running, since that flushes
 * on return, and prints only on Lambda or where a namespace is set, so that a script's output stays its own.
 */
export function flushMetrics(): void {
  const { pending, invocations } = state();
  if (invocations > 0 || pending.size === 0) return;
  if (variable('AWS_LAMBDA_FUNCTION_NAME') ?? variable('POWERTOOLS_METRICS_NAMESPACE')) {
    const metrics = powertoolsMetrics();
    for (const [name, value] of pending) metrics.addMetric(name, metricUnits[name], value);
    metrics.publishStoredMetrics();
  }
  pending.clear();
}

/** Wraps one invocation of a kit handler: log lines carry its request id, and metrics are flushed once at its end. */
export async function instrumented<T>(context: LambdaContext | undefined, run: () => Promise<T>): Promise<T> {
  const current = state();
  if (context?.awsRequestId) kitLogger().appendKeys({ function_request_id: context.awsRequestId });
  current.invocations++;
  try {
    return await run();
  } finally {
    current.invocations--;
    flushMetrics();
  }
}

/** Calls a user's telemetry hook. A hook that throws or rejects is logged and changes no outcome. */
export function callHook<Event>(hook: ((event: Event) => unknown) | undefined, event: Event): void {
  if (!hook) return;
  const report = (error: unknown): void => kitLogger().warn('A telemetry hook failed', { error });
  try {
    const result = hook(event);
    if (result instanceof Promise) result.catch(report);
  } catch (error) {
    report(error);
  }
}
