import { afterEach, expect, it, vi } from 'vitest';
import { addMetric, flushMetrics, instrumented } from '../../lib/runtime/telemetry.ts';
import { lambdaContext } from '../support/lambda-context.ts';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

function captureOutput() {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  return () => write.mock.calls.map(([line]) => JSON.parse(String(line)));
}

it("prints nothing into a script's output", () => {
  const printed = captureOutput();
  addMetric('RecordsWritten');
  flushMetrics();
  expect(printed()).toEqual([]);
});

it('prints one line for an invocation, even one that fails', async () => {
  vi.stubEnv('AWS_LAMBDA_FUNCTION_NAME', 'billing');
  const printed = captureOutput();
  const invocation = instrumented(lambdaContext(), async () => {
    for (const latency of [5, 9, 7]) {
      addMetric('RecordsWritten', 2);
      addMetric('SendLatency', latency);
      flushMetrics();
    }
    throw new Error('handler failed');
  });
  await expect(invocation).rejects.toThrow('handler failed');
  expect(printed()).toMatchObject([
    {
      RecordsWritten: 6,
      SendLatency: 9,
      _aws: { CloudWatchMetrics: [{ Namespace: 'MskLambdaKit', Dimensions: [['service']] }] },
    },
  ]);
});
