import { Token, Validations } from 'aws-cdk-lib';
import type { IConstruct } from 'constructs';
import { configError, type KitError } from '../errors.ts';

/** A synthesis error that says which construct is at fault. */
export function refusal(scope: IConstruct, message: string): KitError {
  return configError(`${scope.node.path}: ${message}`);
}

export function warn(scope: IConstruct, id: string, message: string): void {
  Validations.of(scope).addWarning(`msk-lambda-kit:${id}`, message);
}

/** Passes an absent value, and one that is known only at deployment. */
export function checkWholeNumber(
  scope: IConstruct,
  name: string,
  value: number | undefined,
  min: number,
  max = Number.POSITIVE_INFINITY,
): void {
  if (value === undefined || Token.isUnresolved(value)) return;
  if (Number.isInteger(value) && value >= min && value <= max) return;
  const range = Number.isFinite(max) ? `from ${min} to ${max}` : `of at least ${min}`;
  throw refusal(scope, `${name} is ${value}; give a whole number ${range}.`);
}

/** Records why a rule of cdk-nag's AwsSolutions pack does not apply. It needs no cdk-nag to be installed. */
export function acknowledge(scope: IConstruct, rule: string, reason: string): void {
  Validations.of(scope).acknowledge({ id: `AwsSolutions-${rule}`, reason });
}
