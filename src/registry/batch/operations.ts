// JSONScript's comparisons and string operations. None converts between types.
import { isPlainObject } from '../../core/options/plain.js';

export interface Operation {
  /** Completes the sentence "it takes ...". */
  takes: string;
  /** Gives `undefined` for arguments that do not fit. */
  apply: (args: unknown) => unknown;
}

type Numeric = number | bigint;

const isNumeric = (value: unknown): value is Numeric =>
  typeof value === 'number' || typeof value === 'bigint';
const isText = (value: unknown): value is string => typeof value === 'string';
const listOf = (args: unknown): unknown[] => (Array.isArray(args) ? args : []);

function equal(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => equal(item, b[at]));
  if (!isPlainObject(a) || !isPlainObject(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && equal(a[key], b[key]))
  );
}

const sameness = (wanted: boolean): Operation => ({
  takes: 'a list of two or more values',
  apply(args) {
    const values = listOf(args);
    if (values.length < 2) return undefined;
    return values.every((value, at) => at === 0 || equal(values[at - 1], value)) === wanted;
  },
});

const ordering = (inOrder: (a: Numeric, b: Numeric) => boolean): Operation => ({
  takes: 'a list of two or more numbers',
  apply(args) {
    const values = listOf(args);
    if (values.length < 2 || !values.every(isNumeric)) return undefined;
    return values.every((value, at) => at === 0 || inOrder(values[at - 1]!, value));
  },
});

export const OPERATIONS: ReadonlyMap<string, Operation> = new Map(
  Object.entries<Operation>({
    'calc.equal': sameness(true),
    'calc.notEqual': sameness(false),
    'calc.greater': ordering((a, b) => a > b),
    'calc.greaterEqual': ordering((a, b) => a >= b),
    'calc.lesser': ordering((a, b) => a < b),
    'calc.lesserEqual': ordering((a, b) => a <= b),
    'str.concat': {
      // The language allows only text, but then a numeric id could never be put into a path.
      takes: 'a list of texts and numbers',
      apply: (args) =>
        Array.isArray(args) && args.every((item) => isText(item) || isNumeric(item))
          ? args.join('')
          : undefined,
    },
    'str.slice': {
      takes: '[text, begin] or [text, begin, end]',
      apply(args) {
        const [text, ...range] = listOf(args);
        const fits = isText(text) && [1, 2].includes(range.length) && range.every(Number.isInteger);
        return fits ? text.slice(...(range as number[])) : undefined;
      },
    },
    'str.pos': {
      takes: '[text, part]',
      apply(args) {
        const [text, part, ...others] = listOf(args);
        return isText(text) && isText(part) && others.length === 0 ? position(text, part) : undefined;
      },
    },
    'str.lower': { takes: 'text', apply: (args) => (isText(args) ? args.toLowerCase() : undefined) },
    'str.upper': { takes: 'text', apply: (args) => (isText(args) ? args.toUpperCase() : undefined) },
  }),
);

/** Knuth-Morris-Pratt. `indexOf` can take the product of the two lengths, and the client chooses both. */
function position(text: string, part: string): number {
  if (part === '') return 0;
  const fallback = new Int32Array(part.length);
  const advance = (matched: number, code: number): number => {
    while (matched > 0 && part.charCodeAt(matched) !== code) matched = fallback[matched - 1]!;
    return part.charCodeAt(matched) === code ? matched + 1 : 0;
  };
  for (let at = 1; at < part.length; at++) fallback[at] = advance(fallback[at - 1]!, part.charCodeAt(at));
  for (let at = 0, matched = 0; at < text.length; at++) {
    matched = advance(matched, text.charCodeAt(at));
    if (matched === part.length) return at + 1 - matched;
  }
  return -1;
}
