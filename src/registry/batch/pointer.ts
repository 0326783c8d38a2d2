// JSON pointers (RFC 6901). They see only a value's own members, so none leads to a prototype.
import { stepsOf } from '../../core/http/json-pointer.js';
import { isPlainObject } from '../../core/options/plain.js';
import { quoted, scriptError } from './failure.js';

const INDEX = /^(?:0|[1-9]\d*)$/;
const MAX_LENGTH = 1024;

export function parsePointer(pointer: unknown, at: string): string[] {
  if (typeof pointer === 'string' && pointer.length > MAX_LENGTH)
    throw scriptError(`A pointer may have up to ${MAX_LENGTH} characters`, at);
  if (typeof pointer !== 'string' || !/^(?:$|\/)/.test(pointer) || /~(?![01])/.test(pointer))
    throw scriptError('Expected a JSON pointer such as "/user/id"', at);
  return stepsOf(pointer);
}

export function follow(value: unknown, steps: readonly string[], at: string): unknown {
  for (const step of steps) {
    const container = Array.isArray(value) ? INDEX.test(step) : isPlainObject(value);
    if (!container || !Object.hasOwn(value as object, step))
      throw scriptError(`The pointer finds no ${quoted(step)}`, at);
    value = (value as Record<string, unknown>)[step];
  }
  return value;
}
