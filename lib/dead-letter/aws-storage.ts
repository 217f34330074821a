import { type Deadline, within } from '../runtime/deadline.ts';
import { perEnvironment, variable } from '../runtime/environment.ts';
import { namedExports } from '../runtime/named-exports.ts';
import {
  type BatchReply,
  type Buckets,
  bucketsService,
  longPollSeconds,
  type Queues,
  queuesService,
} from './storage.ts';

export const queues: () => Queues = perEnvironment(() => queuesService.substitute() ?? sqsQueues());
export const buckets: () => Buckets = perEnvironment(() => bucketsService.substitute() ?? s3Buckets());

/** Gives a function that runs one SDK request within a deadline, loading the SDK on first use. */
export function lazySdk<Sdk>(load: () => Promise<Sdk>) {
  let loading: Promise<Sdk> | undefined;
  return <T>(
    what: string,
    deadline: Deadline,
    request: (sdk: Sdk, options: { abortSignal: AbortSignal }) => Promise<T>,
  ): Promise<T> =>
    within(deadline, what, async (abortSignal) => {
      loading ??= load();
      return request(await loading, { abortSignal });
    });
}

interface SqsBatchResult {
  readonly Successful?: { Id?: string }[];
  readonly Failed?: { Id?: string; Code?: string; SenderFault?: boolean }[];
}

/** An entry counts as done only if SQS lists it as successful. */
function batchReply(size: number, result: SqsBatchResult): BatchReply {
  const reply: BatchReply = new Array(size).fill({ code: 'MissingFromReply', retriable: true });
  for (const { Id } of result.Successful ?? []) reply[Number(Id)] = undefined;
  for (const { Id, Code = 'Unknown', SenderFault } of result.Failed ?? []) {
    reply[Number(Id)] = { code: Code, retriable: !SenderFault || /throttl/i.test(Code) };
  }
  return reply;
}

function sqsQueues(): Queues {
  const call = lazySdk(async () => {
    const {
      SQSClient,
      SendMessageBatchCommand: Send,
      ReceiveMessageCommand: Receive,
      DeleteMessageBatchCommand: Delete,
      ChangeMessageVisibilityBatchCommand: Hide,
      GetQueueAttributesCommand: Attributes,
    } = namedExports(await import('@aws-sdk/client-sqs'));
    return {
      client: new SQSClient({ useQueueUrlAsEndpoint: false }),
      Send,
      Receive,
      Delete,
      Hide,
      Attributes,
    };
  });
  return {
    send: (QueueUrl, bodies, deadline) =>
      call('writing to SQS', deadline, async ({ client, Send }, options) => {
        const Entries = bodies.map((MessageBody, index) => ({ Id: String(index), MessageBody }));
        return batchReply(bodies.length, await client.send(new Send({ QueueUrl, Entries }), options));
      }),
    receive: (QueueUrl, VisibilityTimeout, deadline) =>
      call('reading from SQS', deadline, async ({ client, Receive }, options) => {
        const command = new Receive({
          QueueUrl,
          VisibilityTimeout,
          MaxNumberOfMessages: 10,
          WaitTimeSeconds: longPollSeconds,
          MessageSystemAttributeNames: ['SentTimestamp'],
        });
        const { Messages = [] } = await client.send(command, options);
        return Messages.map(({ MessageId = '', ReceiptHandle = '', Body = '', Attributes }) => ({
          id: MessageId,
          receipt: ReceiptHandle,
          body: Body,
          sentAt: Number(Attributes?.SentTimestamp ?? 0),
        }));
      }),
    delete: (QueueUrl, receipts, deadline) =>
      call('deleting from SQS', deadline, async ({ client, Delete }, options) => {
        const Entries = receipts.map((ReceiptHandle, index) => ({ Id: String(index), ReceiptHandle }));
        return batchReply(receipts.length, await client.send(new Delete({ QueueUrl, Entries }), options));
      }),
    hide: (QueueUrl, receipts, VisibilityTimeout, deadline) =>
      call('changing visibility in SQS', deadline, async ({ client, Hide }, options) => {
        const Entries = receipts.map((ReceiptHandle, index) => ({
          Id: String(index),
          ReceiptHandle,
          VisibilityTimeout,
        }));
        return batchReply(receipts.length, await client.send(new Hide({ QueueUrl, Entries }), options));
      }),
    depth: (QueueUrl, deadline) =>
      call('counting messages in SQS', deadline, async ({ client, Attributes }, options) => {
        const command = new Attributes({
          QueueUrl,
          AttributeNames: ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'],
        });
        const counts = (await client.send(command, options)).Attributes;
        return {
          visible: Number(counts?.ApproximateNumberOfMessages ?? 0),
          hidden: Number(counts?.ApproximateNumberOfMessagesNotVisible ?? 0),
        };
      }),
  };
}

function s3Buckets(): Buckets {
  const forcePathStyle = Boolean(variable('AWS_ENDPOINT_URL_S3') ?? variable('AWS_ENDPOINT_URL'));
  const call = lazySdk(async () => {
    const {
      S3Client,
      PutObjectCommand: Put,
      GetObjectCommand: Get,
      HeadObjectCommand: Head,
      DeleteObjectCommand: Delete,
      ListObjectsV2Command: List,
    } = namedExports(await import('@aws-sdk/client-s3'));
    return { client: new S3Client({ forcePathStyle }), Put, Get, Head, Delete, List };
  });
  return {
    put: (Bucket, Key, Body, deadline) =>
      call('writing to S3', deadline, async ({ client, Put }, options) => {
        await client.send(new Put({ Bucket, Key, Body, ContentType: 'application/json' }), options);
      }),
    get: (Bucket, Key, deadline) =>
      call('reading from S3', deadline, async ({ client, Get }, options) => {
        try {
          return await (await client.send(new Get({ Bucket, Key }), options)).Body?.transformToString();
        } catch (error) {
          if ((error as Error).name === 'NoSuchKey') return undefined;
          throw error;
        }
      }),
    has: (Bucket, Key, deadline) =>
      call('reading from S3', deadline, async ({ client, Head }, options) => {
        try {
          await client.send(new Head({ Bucket, Key }), options);
          return true;
        } catch (error) {
          if ((error as Error).name === 'NotFound') return false;
          throw error;
        }
      }),
    delete: (Bucket, Key, deadline) =>
      call('deleting from S3', deadline, async ({ client, Delete }, options) => {
        await client.send(new Delete({ Bucket, Key }), options);
      }),
    list: (Bucket, after, deadline) =>
      call('listing an S3 bucket', deadline, async ({ client, List }, options) => {
        const { Contents = [] } = await client.send(
          new List({ Bucket, StartAfter: after || undefined }),
          options,
        );
        return Contents.map(({ Key = '' }) => Key);
      }),
  };
}
