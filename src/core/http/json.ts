// JSON that keeps the digits of integers past 2^53, as BigInt. Node 20's JSON cannot see or write a number's source.
import { randomUUID } from 'node:crypto';

const LONG_DIGITS = /\d{16}/;
const NUMBER = /-?\d+(\.\d+)?([eE][+-]?\d+)?/y;
/** Reading a BigInt takes more than linear time. */
const MAX_DIGITS = 4096;

export function parseJson(text: string): unknown {
  const plain: unknown = JSON.parse(text);
  if (!LONG_DIGITS.test(text)) return plain;
  const mark = randomUUID();
  const marked = markLongIntegers(text, mark);
  if (marked === text) return plain;
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

export function stringifyJson(value: unknown): string {
  if (isOpaque(value)) throw new TypeError('A body must be JSON data, text or a Buffer');
  if (!('toJSON' in BigInt.prototype)) {
    try {
      return JSON.stringify(value);
    } catch {
      // It may hold a BigInt. Any other fault comes up again below.
    }
  }
  const mark = randomUUID();
  const text = JSON.stringify(value, function (this: Record<string, unknown>, key, item: unknown) {
    const original = this[key];
    return typeof original === 'bigint' ? `${mark}${original}` : item;
  });
  return text.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1');
}

/** Streams, promises, Blobs, Maps and the like, which JSON would write as `{}` or as their internal fields. */
function isOpaque(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return false;
  return Symbol.asyncIterator in value || Symbol.toStringTag in value;
}

/** Turns each unsafe integer of a valid JSON text into a string that starts with `mark`. */
function markLongIntegers(text: string, mark: string): string {
  let result = '';
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at]!;
    if (char === '"') {
      for (at++; text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (char === '-' || (char >= '0' && char <= '9')) {
      NUMBER.lastIndex = at;
      const [number, fraction, exponent] = NUMBER.exec(text)!;
      if (!fraction && !exponent && !Number.isSafeInteger(Number(number))) {
        if (number.length > MAX_DIGITS) throw new SyntaxError(`A number has more than ${MAX_DIGITS} digits`);
        result += `${text.slice(copied, at)}"${mark}${number}"`;
        copied = at + number.length;
      }
      at += number.length - 1;
    }
  }
  return result + text.slice(copied);
}
