import { Duration, type RemovalPolicy } from 'aws-cdk-lib';
import { EventField, Rule, RuleTargetInput } from 'aws-cdk-lib/aws-events';
import { SqsQueue } from 'aws-cdk-lib/aws-events-targets';
import { type IGrantable, type IRole, Policy } from 'aws-cdk-lib/aws-iam';
import { BlockPublicAccess, Bucket, BucketEncryption, type CfnBucket } from 'aws-cdk-lib/aws-s3';
import { Queue, QueueEncryption } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { progressPrefix } from '../dead-letter/envelope.ts';
import type { AlarmSpec } from './alarms.ts';
import { acknowledge } from './checks.ts';
import { allow, allowWildcard } from './grants.ts';
import { retained } from './removal.ts';

const objectsReason =
  "Objects are named at run time, in a bucket that holds only this source's dead letters.";

/** One source's dead-letter queue, and the bucket for what does not fit in it. */
export class DeadLetters extends Construct {
  readonly queue: Queue;
  /** Nothing in it expires: replay deletes an object with its letter. */
  readonly bucket: Bucket;

  /** @internal */
  constructor(scope: Construct, removalPolicy: RemovalPolicy = retained) {
    super(scope, 'DeadLetters');
    this.queue = new Queue(this, 'Queue', {
      encryption: QueueEncryption.SQS_MANAGED,
      enforceSSL: true,
      retentionPeriod: Duration.days(14),
      removalPolicy,
    });
    this.bucket = new Bucket(this, 'Bucket', {
      encryption: BucketEncryption.S3_MANAGED,
      enforceSSL: true,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      removalPolicy,
    });
    acknowledge(
      this.queue,
      'SQS3',
      'This is the dead-letter queue. A redrive policy would move letters out of reach of replay.',
    );
    acknowledge(
      this.bucket,
      'S1',
      'Only the handler and replay use the bucket, and both log what they do with each letter.',
    );
  }

  /** @internal */
  environment(withQueue = true): Record<string, string> {
    return {
      ...(withQueue && { DEAD_LETTER_QUEUE_URL: this.queue.queueUrl }),
      DEAD_LETTER_BUCKET: this.bucket.bucketName,
    };
  }

  /** @internal */
  grantWrite(grantee: IGrantable, withQueue = true): void {
    if (withQueue) allow(grantee, ['sqs:SendMessage'], [this.queue.queueArn]);
    allowWildcard(grantee, ['s3:PutObject'], this.bucket.arnForObjects('letters/*'), objectsReason);
  }

  /** For the note of how far a slow batch got. @internal */
  grantProgress(grantee: IGrantable): void {
    // Without it, S3 reports a missing note as a denial.
    allow(grantee, ['s3:ListBucket'], [this.bucket.bucketArn]);
    allowWildcard(
      grantee,
      ['s3:GetObject', 's3:PutObject', 's3:DeleteObject'],
      this.bucket.arnForObjects(`${progressPrefix}*`),
      objectsReason,
    );
  }

  /** @internal */
  grantReplay(grantee: IGrantable): void {
    const onQueue = [
      'ReceiveMessage',
      'DeleteMessage',
      'ChangeMessageVisibility',
      'SendMessage',
      'GetQueueAttributes',
    ];
    allow(
      grantee,
      onQueue.map((action) => `sqs:${action}`),
      [this.queue.queueArn],
    );
    allow(grantee, ['s3:ListBucket'], [this.bucket.bucketArn]);
    allowWildcard(
      grantee,
      ['s3:GetObject', 's3:PutObject', 's3:DeleteObject'],
      this.bucket.arnForObjects('*'),
      objectsReason,
    );
  }

  /**
   * Makes the bucket a mapping's failure destination. Each object leaves a marker in the queue, so the queue's
   * alarms cover it. It goes by EventBridge, since S3's own notifications start with a test message.
   * Returns the policy that the mapping must wait for.
   * @internal
   */
  acceptFailedBatches(role: IRole): Policy {
    const { bucket, queue } = this;
    // Lambda drops a batch that it may not write. When a deployment takes the destination away, the role's shared
    // policy changes before the mapping does, while a resource of its own is deleted only afterwards.
    const policy = new Policy(this, 'FailedBatchesPolicy');
    role.attachInlinePolicy(policy);
    allow(policy, ['s3:ListBucket'], [bucket.bucketArn]);
    allowWildcard(policy, ['s3:PutObject'], bucket.arnForObjects('*'), objectsReason);
    (bucket.node.defaultChild as CfnBucket).notificationConfiguration = {
      eventBridgeConfiguration: { eventBridgeEnabled: true },
    };
    const marker = {
      Records: [
        { eventSource: 'aws:s3', s3: { object: { key: EventField.fromPath('$.detail.object.key') } } },
      ],
    };
    new Rule(this, 'FailedBatches', {
      eventPattern: {
        source: ['aws.s3'],
        detailType: ['Object Created'],
        detail: { bucket: { name: [bucket.bucketName] }, object: { key: [{ prefix: 'aws/lambda/' }] } },
      },
      targets: [new SqsQueue(queue, { message: RuleTargetInput.fromObject(marker) })],
    });
    return policy;
  }

  /** @internal */
  alarmSpecs(): AlarmSpec[] {
    return [
      {
        id: 'DeadLetters',
        description: 'Records are waiting in the dead-letter queue. Run `msk-kit dlq list`.',
        metric: this.queue.metricApproximateNumberOfMessagesVisible(),
        threshold: 1,
      },
      {
        id: 'DeadLetterAge',
        description:
          'Dead letters have waited for 7 days, and SQS deletes one at 14. Replay or discard them.',
        // SQS's own age leaves out a message that was received three times, as three listings do.
        metric: this.queue.metricApproximateNumberOfMessagesVisible({ period: Duration.hours(6) }),
        threshold: 1,
        periods: 28,
      },
    ];
  }
}
