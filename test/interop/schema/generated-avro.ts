import * as fc from 'fast-check';

const primitives = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'];
/** Random bytes are not UTF-8, which Java lets into a string and the kit refuses. */
const textless = primitives.filter((name) => name !== 'string');
const defaults = [
  ['long', -42],
  ['double', 0.5],
  ['string', 'é💶'],
  ['bytes', '\u0000\u00ff'],
  [['null', 'int'], null],
  [['string', 'null'], 'first'],
  [['float', 'double'], 1.5],
  [['bytes', 'string'], 'é'],
  [{ type: 'array', items: 'float' }, [1.5, 2]],
  [{ type: 'map', values: 'boolean' }, { on: true }],
];

const branchName = (schema) => schema.name ?? schema.type ?? schema;
const unionOf = (schemas: any[]) => [...new Map(schemas.flat().map((s) => [branchName(s), s])).values()];

/** A random schema, and one that has evolved from it in ways that may or may not resolve. */
function evolution(dice: number[]) {
  let [throws, names] = [0, 0];
  const below = (limit: number) => dice[throws++ % dice.length] % limit;
  const oneIn = (chances: number) => below(chances) === 0;
  const pick = <T>(choices: T[]) => choices[below(choices.length)];
  const several = <T>(most: number, make: (index: number) => T) =>
    Array.from({ length: 1 + below(most) }, (_, index) => make(index));
  const shuffled = <T>(items: T[]) =>
    items.reduce((mixed, item) => mixed.toSpliced(below(mixed.length + 1), 0, item), [] as T[]);
  const newName = () => `${pick(['a', 'a.b', 'c'])}.N${names++}`;

  function record(depth: number) {
    const name = newName();
    const fields = several(5, (index) => ({ name: `f${index}`, type: schema(depth - 1) }));
    if (oneIn(6)) fields.push({ name: 'next', type: ['null', name] });
    return { type: 'record', name, fields };
  }

  function schema(depth: number): any {
    return pick([
      () => pick(primitives),
      () => pick(['int', 'long', 'float', 'string']),
      () => ({ type: 'enum', name: newName(), symbols: several(4, (index) => `S${index}`) }),
      () => ({ type: 'fixed', name: newName(), size: 1 + below(4) }),
      ...(depth > 0
        ? [
            () => record(depth),
            () => unionOf(several(4, () => schema(depth - 1))),
            () => ({ type: 'array', items: schema(depth - 1) }),
            () => ({ type: 'map', values: schema(depth - 1) }),
          ]
        : []),
    ])();
  }

  function evolvedField(field) {
    if (field.name === 'next') return [field];
    if (oneIn(6)) return [];
    const renamed = oneIn(6) && { name: `${field.name}x`, aliases: [field.name] };
    return [{ ...field, ...renamed, type: evolved(field.type) }];
  }

  function evolvedInside(old): any {
    if (typeof old === 'string') {
      const promotions = { int: ['long', 'float', 'double'], long: ['float', 'double'], float: ['double'] };
      return oneIn(30) ? pick(textless) : pick([old, old, ...(promotions[old] ?? [])]);
    }
    if (old.type === 'array') return { ...old, items: evolved(old.items) };
    if (old.type === 'map') return { ...old, values: evolved(old.values) };
    const recursive = old.fields?.some(({ name }) => name === 'next');
    const named = { ...old, ...(!recursive && oneIn(6) && { name: newName(), aliases: [old.name] }) };
    if (old.type === 'fixed') return { ...named, size: old.size + Number(oneIn(20)) };
    if (old.type === 'enum') {
      const symbols = shuffled([...old.symbols.filter(() => !oneIn(6)), 'OTHER']);
      return { ...named, symbols, ...(oneIn(2) && { default: 'OTHER' }) };
    }
    const [type, value] = pick(defaults);
    const added = oneIn(2) ? [{ name: 'added', type, ...(!oneIn(15) && { default: value }) }] : [];
    return { ...named, fields: shuffled([...old.fields.flatMap(evolvedField), ...added]) };
  }

  function evolved(old): any {
    if (Array.isArray(old) && oneIn(10)) return evolvedInside(pick(old));
    if (!Array.isArray(old) && !oneIn(5)) return evolvedInside(old);
    return unionOf(shuffled([...[old].flat().map(evolvedInside), pick(textless)]));
  }

  const writer = record(3);
  return { writer, reader: evolvedInside(writer) };
}

export async function evolutions(count: number) {
  const dice = fc.noBias(fc.array(fc.nat(999_999), { minLength: 499, maxLength: 499 }));
  return (await fc.sample(dice, { numRuns: count, seed: 20261220 })).map(evolution);
}
