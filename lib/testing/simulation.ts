import { AsyncLocalStorage } from 'node:async_hooks';
import { type Environment, simulationKey } from '../runtime/environment.ts';

/** Runs `work`, and everything it starts, with `environment` in place of the process's variables and services. */
export function simulate<T>(environment: Environment, work: () => T): T {
  const globals = globalThis as { [simulationKey]?: AsyncLocalStorage<Environment> };
  globals[simulationKey] ??= new AsyncLocalStorage();
  return globals[simulationKey].run(environment, work);
}
