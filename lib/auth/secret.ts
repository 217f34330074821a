import { isKitError, KitError, messageOf } from '../errors.ts';
import type { Deadline } from '../runtime/deadline.ts';
import { mayPass } from './credentials.ts';
import { type Refreshing, refreshing } from './refreshing.ts';
import { readSecret } from './sdk-secrets.ts';

const rereadAfterMs = 5 * 60_000;
/** How long a refused version is passed over, which also bounds the calls that a wrong password causes. */
const refusedForMs = 10_000;
/** During a rotation the brokers may be behind the secret, or ahead of it. */
const otherStages = ['AWSPREVIOUS', 'AWSPENDING'];

export interface RotatingSecret<T> extends Refreshing<T> {
  /** Like `replace`, for a value that may be blameless: it stays a candidate, should the next one be refused. */
  suspect(value: T, deadline: Deadline): Promise<boolean>;
}

type Fields<Name extends string> = Record<Name, string> & Partial<Record<string, string>>;

function parseSecret<Name extends string>(
  arn: string,
  text: string,
  required: readonly Name[],
): Fields<Name> {
  let fields: Record<string, unknown> | undefined;
  try {
    fields = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    // The parser's message quotes the secret, so it is not passed on.
  }
  if (required.every((name) => typeof fields?.[name] === 'string' && fields[name]))
    return fields as Fields<Name>;
  const shape = required.map((name) => `"${name}": "..."`).join(', ');
  throw new KitError('CREDENTIALS_FAILED', `The secret ${arn} must hold JSON of the form {${shape}}.`);
}

function readError(arn: string, error: unknown): KitError {
  if (isKitError(error)) return error;
  const retriable = mayPass(error);
  const fix = retriable
    ? 'Inside a VPC, Secrets Manager needs an interface endpoint or a NAT gateway.'
    : 'Check the ARN, and allow secretsmanager:GetSecretValue on it and kms:Decrypt on its key.';
  const reason = messageOf(error).replace(/\.$/, '');
  return new KitError('CREDENTIALS_FAILED', `Could not read the secret ${arn}: ${reason}. ${fix}`, {
    cause: error,
    retriable,
  });
}

/** A Secrets Manager secret that follows rotation: after a refusal it moves to a version not yet refused. */
export function rotatingSecret<Name extends string, T extends object>(
  arn: string,
  required: readonly Name[],
  build: (fields: Fields<Name>) => T,
): RotatingSecret<T> {
  const refusedAt = new Map<string, number>();
  const isRefused = (text: string): boolean => Date.now() - (refusedAt.get(text) ?? -Infinity) < refusedForMs;
  const texts = new WeakMap<T, string>();

  async function read(signal: AbortSignal): Promise<string> {
    const current = await readSecret(arn, 'AWSCURRENT', signal);
    if (!isRefused(current)) return current;
    for (const stage of otherStages) {
      const other = await readSecret(arn, stage, signal).catch(() => current);
      if (!isRefused(other)) return other;
    }
    return current;
  }

  const cache = refreshing<T>({
    what: `the secret ${arn}`,
    timeoutFix: 'Inside a VPC, Secrets Manager needs an interface endpoint or a NAT gateway.',
    same: (a, b) => texts.get(a) === texts.get(b),
    async load(signal) {
      const text = await read(signal).catch((error: unknown) => {
        throw readError(arn, error);
      });
      const value = build(parseSecret(arn, text, required));
      texts.set(value, text);
      return { value, refreshAt: Date.now() + rereadAfterMs, usableUntil: Infinity };
    },
  });

  return {
    get: cache.get,
    async suspect(value, deadline) {
      const text = texts.get(value) as string;
      if (isRefused(text)) return false;
      refusedAt.set(text, Date.now());
      return cache.replace(value, deadline).finally(() => refusedAt.delete(text));
    },
    async replace(value, deadline) {
      for (const text of refusedAt.keys()) if (!isRefused(text)) refusedAt.delete(text);
      const text = texts.get(value) as string;
      const isNews = !refusedAt.has(text);
      if (isNews) refusedAt.set(text, Date.now());
      if (!(await cache.replace(value, deadline, isNews))) return false;
      return cache.get(deadline).then(
        (next) => !isRefused(texts.get(next) as string),
        () => false,
      );
    },
  };
}
