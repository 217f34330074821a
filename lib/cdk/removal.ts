import { RemovalPolicy } from 'aws-cdk-lib';

/** Data outlives its stack, but a first deployment that rolls back leaves nothing behind. */
export const retained: RemovalPolicy = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;
