import { createHash } from 'node:crypto';
import type { Stack } from '../assembly/assembly.ts';
import { partitionOf } from '../assembly/intrinsics.ts';
import type { Cloud } from '../cloud.ts';

/** A template's resource, with its expressions evaluated. */
export interface Resource<Properties> {
  /** Unique in the app, and the same in every deployment of it. */
  readonly id: string;
  readonly logicalId: string;
  readonly type: string;
  /** The construct path without its stack, for people. */
  readonly label: string;
  readonly stack: Stack;
  readonly properties: Properties;
  /** Set when an earlier deployment made this resource with other properties. */
  readonly previous?: { readonly properties: Properties; readonly created: Created } | undefined;
}

export interface Created {
  readonly ref: string;
  readonly attributes?: Readonly<Record<string, unknown>>;
  /** Called when a later deployment no longer has the resource. Stored data is never removed. */
  remove?(): unknown;
}

/** Creates or updates the local counterpart of one resource type. */
export type Provider<Properties = never> = (
  resource: Resource<Properties>,
  cloud: Cloud,
) => Created | Promise<Created>;

/** A name that every service accepts, in place of one that CloudFormation would generate. */
export function generatedName(resource: Resource<unknown>): string {
  const words = resource.label.toLowerCase().match(/[a-z0-9]+/g) ?? ['resource'];
  return `${words.join('-').slice(0, 50)}-${generatedUuid(resource.id).slice(0, 8)}`;
}

export function generatedUuid(seed: string): string {
  const hex = createHash('sha256').update(seed).digest('hex');
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

export function arnIn(stack: Stack, service: string, path: string): string {
  const region = service === 'iam' ? '' : stack.region;
  return `arn:${partitionOf(stack.region)}:${service}:${region}:${stack.account}:${path}`;
}
