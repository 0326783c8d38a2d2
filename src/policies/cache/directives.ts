// Cache-Control, of requests and of replies (RFC 9111, section 5.2).
import type { IncomingHttpHeaders } from 'node:http';
import { headerText, headerTokens } from '../../core/http/headers.js';

/** Names in lower case, with their arguments; empty text for a directive without one. */
export type Directives = ReadonlyMap<string, string>;

export const NO_DIRECTIVES: Directives = new Map();

const DIRECTIVE = /([^\s,;="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?/g;
const MAX_SECONDS = 2 ** 31;
const PRAGMA_NO_CACHE: Directives = new Map([['no-cache', '']]);

/** The first of a repeated directive counts. */
export function parseDirectives(header: string | string[] | undefined): Directives {
  const text = headerText(header);
  if (!text) return NO_DIRECTIVES;
  const directives = new Map<string, string>();
  for (const [, written, quoted, token] of text.matchAll(DIRECTIVE)) {
    const name = written!.toLowerCase();
    if (!directives.has(name)) directives.set(name, quoted ?? token ?? '');
  }
  return directives;
}

export function requestDirectives(headers: IncomingHttpHeaders): Directives {
  const { 'cache-control': control, pragma } = headers;
  if (control !== undefined) return parseDirectives(control);
  return pragma !== undefined && headerTokens(pragma).includes('no-cache') ? PRAGMA_NO_CACHE : NO_DIRECTIVES;
}

/** A count of seconds as milliseconds, or `undefined` if the text is anything but digits. */
export function deltaSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), MAX_SECONDS) * 1000 : undefined;
}

/** A directive's time in milliseconds, if it is there. One that is not valid allows no time at all. */
export function timeOf(directives: Directives, name: string): number | undefined {
  const argument = directives.get(name);
  return argument === undefined ? undefined : (deltaSeconds(argument) ?? 0);
}
