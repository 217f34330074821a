import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { JsonReader } from '../../lib/http/json-reader.ts';

function compact(text, options?) {
  const reader = new JsonReader(text, options);
  const value = reader.value();
  reader.end();
  return value;
}

function succeeds(run) {
  try {
    run();
    return true;
  } catch {
    return false;
  }
}

it('gives the same text however a value is laid out', () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), fc.constantFrom('', ' ', '\t'), (value, indent) => {
      const laidOut = ` ${JSON.stringify(value, null, indent).replaceAll('\n', '\r\n')}\n`;
      expect(compact(laidOut)).toBe(JSON.stringify(value));
    }),
    { numRuns: 500 },
  );
});

it('accepts exactly what JSON.parse accepts', () => {
  const piece = fc.constantFrom('', ...'{}[],:"\\ \n-+.eE01u\0\u00a0\ufeff', 'null', 'tru');
  fc.assert(
    fc.property(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), piece, (valid, position, cut, inserted) => {
      const at = position % (valid.length + 1);
      const text = valid.slice(0, at) + inserted + valid.slice(at + cut);
      expect(succeeds(() => compact(text))).toBe(succeeds(() => JSON.parse(text)));
    }),
    { numRuns: 5000 },
  );
});

it('keeps numbers as they were written', () => {
  expect(compact('[ 9007199254740993, 1.10, -0, 1E400 ]')).toBe('[9007199254740993,1.10,-0,1E400]');
});

it('gives the line and column of a mistake', () => {
  expect(() => compact('{\n  "a": 1,\n}')).toThrow('line 3, column 1: expected a field name');
  expect(() => compact('{"a": [1', { firstLine: 7 })).toThrow('line 7, column 9: the text ends too early');
});

it('stops at the nesting limit', () => {
  expect(compact('[[1]]', { maxDepth: 2 })).toBe('[[1]]');
  expect(() => compact('['.repeat(1_000_000), { maxDepth: 2 })).toThrow('limit of 2 levels');
});
