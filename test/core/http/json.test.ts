import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { parseJson, stringifyJson } from '../../../src/core/http/json.js';

const seeded = { seed: 2, numRuns: 500 };
const integers = fc.oneof(fc.bigInt(), fc.bigInt(2n ** 53n - 3n, 2n ** 53n + 3n));
const strings = fc
  .array(fc.constantFrom('"', '\\', '12345678901234567890', '-', 'é', ':'))
  .map((parts) => JSON.stringify(parts.join('')));
const { text: texts } = fc.letrec((tie) => ({
  text: fc.oneof(
    { maxDepth: 3 },
    integers.map(String),
    strings,
    fc.constantFrom('null', 'true', '0.1234567890123456', '1.5e+300', '-1e-7'),
    fc.array(tie('text'), { maxLength: 4 }).map((items) => `[${items}]`),
    fc.array(tie('text'), { maxLength: 4 }).map((items) => `{${items.map((item, i) => `"k${i}":${item}`)}}`),
  ),
}));

it('gives any compact text back digit for digit', () => {
  fc.assert(
    fc.property(texts, (text: string) => stringifyJson(parseJson(text)) === text),
    seeded,
  );
});

it('makes a BigInt of exactly the integers that a number cannot hold', () => {
  const property = fc.property(integers, (value) => {
    expect(parseJson(` [ ${value} ]`)).toEqual([Number.isSafeInteger(Number(value)) ? Number(value) : value]);
  });
  fc.assert(property, seeded);
});

it('writes what JSON.stringify writes where there is no BigInt', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => stringifyJson(value) === JSON.stringify(value)),
    seeded,
  );
});

it('keeps __proto__ a plain key', () => {
  const text = '{"__proto__":{"id":12345678901234567890}}';
  expect(Object.getPrototypeOf(parseJson(text))).toBe(Object.prototype);
  expect(stringifyJson(parseJson(text))).toBe(text);
});

it("is not misled by a program's BigInt.prototype.toJSON", () => {
  Object.assign(BigInt.prototype, { toJSON: () => 'text' });
  onTestFinished(() => void delete BigInt.prototype['toJSON']);
  expect(stringifyJson({ id: 2n ** 64n })).toBe('{"id":18446744073709551616}');
});

it('refuses what is not JSON, and numbers that would take long to read', () => {
  for (const text of ['{"a":12345678901234567890', '"12345678901234567890', '9'.repeat(5000)])
    expect(() => parseJson(text)).toThrow(SyntaxError);
});
