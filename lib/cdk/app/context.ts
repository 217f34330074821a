import type { Construct } from 'constructs';
import { configError } from '../../errors.ts';

/** Reads the app's settings, whether they come from `-c name=value` as text or from cdk.json as JSON. */
export function contextOf(scope: Construct) {
  const text = (name: string): string | undefined =>
    String(scope.node.tryGetContext(name) ?? '').trim() || undefined;
  const list = (name: string): string[] | undefined =>
    text(name)
      ?.split(',')
      .map((item) => item.trim());
  const choice = <Choice extends string>(name: string, ...choices: Choice[]): Choice | undefined => {
    const value = text(name);
    if (value === undefined || choices.includes(value as Choice)) return value as Choice | undefined;
    throw configError(`Context ${name} is "${value}"; choose from ${choices.join(', ')}.`);
  };
  const flag = (name: string): boolean | undefined => {
    const value = choice(name, 'true', 'false');
    return value === undefined ? undefined : value === 'true';
  };
  return { text, list, choice, flag };
}
