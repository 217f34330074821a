import type { Deadline } from '../runtime/deadline.ts';
import { buckets } from './aws-storage.ts';
import { callWithRetries } from './batches.ts';

// S3 requests with retries, and with errors that name the action and the bucket.

export function putObject(bucket: string, key: string, body: string, deadline: Deadline): Promise<void> {
  return callWithRetries({ action: 's3:PutObject', resource: bucket }, deadline, (attempt) =>
    buckets().put(bucket, key, body, attempt),
  );
}

export function getObject(bucket: string, key: string, deadline: Deadline): Promise<string | undefined> {
  return callWithRetries({ action: 's3:GetObject', resource: bucket }, deadline, (attempt) =>
    buckets().get(bucket, key, attempt),
  );
}

export function hasObject(bucket: string, key: string, deadline: Deadline): Promise<boolean> {
  return callWithRetries({ action: 's3:GetObject', resource: bucket }, deadline, (attempt) =>
    buckets().has(bucket, key, attempt),
  );
}

export function deleteObject(bucket: string, key: string, deadline: Deadline): Promise<void> {
  return callWithRetries({ action: 's3:DeleteObject', resource: bucket }, deadline, (attempt) =>
    buckets().delete(bucket, key, attempt),
  );
}

export function listObjects(bucket: string, after: string, deadline: Deadline): Promise<string[]> {
  return callWithRetries({ action: 's3:ListBucket', resource: bucket }, deadline, (attempt) =>
    buckets().list(bucket, after, attempt),
  );
}
