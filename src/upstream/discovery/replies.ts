// Reading what a registry said, and saying what was wrong with it.
import type { z } from 'zod';
import { asError } from '../../core/http/errors.js';
import type { SourceRequest } from './source.js';

const MAX_MESSAGE_LENGTH = 300;

/** `JSON.parse` would quote the text in its error. */
export function parseReply(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('the reply is not JSON');
  }
}

export function expectShape<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  what: string,
): z.output<Schema> {
  const result = schema.safeParse(value);
  if (!result.success) throw new Error(`the reply is not ${what}`);
  return result.data;
}

export const statusError = (status: number | undefined, text: string): Error =>
  new Error(`status ${status}${text.trim() && ` (${text.trim()})`}`);

/** Skips unusable instances with a warning, and throws if all of them are unusable. */
export function readable<Item>(items: (Item | undefined)[], request: SourceRequest): Item[] {
  const good = items.filter((item) => item !== undefined);
  const bad = items.length - good.length;
  if (bad > 0 && good.length === 0) throw new Error('no instance has a usable address and port');
  if (bad > 0)
    request.warn(`Discovery left out ${bad} of ${items.length} instances: no usable address and port`);
  return good;
}

/**
 * A new error, on one line, that is safe to log. The original may hold the request with its headers, and a server
 * may quote the credentials that it refuses.
 */
export function failureOf(who: string, thrown: unknown, secrets: (string | undefined)[] = []): Error {
  const { message, code } = asError(thrown) as NodeJS.ErrnoException;
  const hidden = secrets.reduce<string>(
    (text, secret) => (secret ? text.replaceAll(secret, '[hidden]') : text),
    message === 'aborted' ? 'the reply was cut short' : message || String(code),
  );
  const error = new Error(`${who}: ${hidden.slice(0, MAX_MESSAGE_LENGTH).replace(/[\s\p{Cc}]+/gu, ' ')}`);
  return code === undefined ? error : Object.assign(error, { code });
}
