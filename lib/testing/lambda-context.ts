import { randomUUID } from 'node:crypto';

export interface LambdaContextOptions {
  /** Default: 30,000. */
  readonly timeoutMs?: number;
  /** Default: `test`. */
  readonly functionName?: string;
}

/** Fits the `Context` type of @types/aws-lambda. */
export interface TestContext {
  awsRequestId: string;
  functionName: string;
  functionVersion: string;
  invokedFunctionArn: string;
  memoryLimitInMB: string;
  logGroupName: string;
  logStreamName: string;
  callbackWaitsForEmptyEventLoop: boolean;
  getRemainingTimeInMillis(): number;
  done(): never;
  fail(): never;
  succeed(): never;
}

function removed(): never {
  throw new TypeError("Lambda's Node.js 24 runtime has no context.done, fail or succeed. Return a promise.");
}

/** The context of an invocation that starts now. */
export function lambdaContext({
  timeoutMs = 30_000,
  functionName = 'test',
}: LambdaContextOptions = {}): TestContext {
  const endsAt = Date.now() + timeoutMs;
  return {
    awsRequestId: randomUUID(),
    functionName,
    functionVersion: '$LATEST',
    invokedFunctionArn: `arn:aws:lambda:us-east-1:123456789012:function:${functionName}`,
    memoryLimitInMB: '256',
    logGroupName: `/aws/lambda/${functionName}`,
    logStreamName: 'test',
    callbackWaitsForEmptyEventLoop: true,
    getRemainingTimeInMillis: () => Math.max(0, endsAt - Date.now()),
    done: removed,
    fail: removed,
    succeed: removed,
  };
}
