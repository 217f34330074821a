export type Step<Input> = (input: Input) => unknown;

/**
 * Compiles a function that runs `steps` in order, and returns an object with the result of `steps[index]`
 * under each `[name, index]` of `fields`. One object literal for each record type is several times
 * faster than a loop. Names enter the source only as JSON strings.
 */
export function objectBuilder<Input>(
  steps: readonly Step<Input>[],
  fields: readonly (readonly [name: string, step: number])[],
): Step<Input> {
  const bind = steps.map((_, index) => `const s${index} = steps[${index}];`);
  const run = steps.map((_, index) => `const v${index} = s${index}(input);`);
  const properties = fields.map(([name, step]) => `${propertyKey(name)}: v${step}`);
  const source = `${bind.join('')} return (input) => { ${run.join('')} return { ${properties.join(',')} }; };`;
  return new Function('steps', source)(steps);
}

/** A key for an object literal. Unless it is computed, `__proto__` would set the prototype. */
export function propertyKey(name: string): string {
  return name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
}
