import { isDeepStrictEqual } from 'node:util';
import { DocumentError } from './document-error.js';

/** Compiles an object once, however many services and routes share it, and again if it has been changed since. */
export function compiledOnce<Source extends object, Result>(compile: (source: Source) => Result) {
  const known = new WeakMap<Source, { copy: unknown; result: Result }>();
  return (source: Source): Result => {
    let copy: unknown;
    try {
      copy = structuredClone(source);
    } catch {
      throw new DocumentError('it must hold only data, and no functions');
    }
    const earlier = known.get(source);
    if (earlier && isDeepStrictEqual(earlier.copy, copy)) return earlier.result;
    const result = compile(source);
    known.set(source, { copy, result });
    return result;
  };
}
