// Credentials come only from Authorization, Cookie and X-Api-Key: those are what the cache knows to be private.
import type { IncomingHttpHeaders } from 'node:http';
import { headerText } from '../../core/http/headers.js';

// Targets that split on any white space would find a token after a tab too.
const BEARER = /^bearer[ \t]+/i;

export const withoutBearer = (value: string): string => value.replace(BEARER, '');

export function findToken(headers: IncomingHttpHeaders, cookieName: string | undefined): string | undefined {
  const authorization = headerText(headers.authorization);
  if (authorization !== undefined && BEARER.test(authorization)) return withoutBearer(authorization);
  if (cookieName === undefined) return undefined;
  const values = (headerText(headers.cookie) ?? '')
    .split(';')
    .map((pair) => pair.trim())
    .filter((pair) => pair.startsWith(`${cookieName}=`))
    .map((pair) => pair.slice(cookieName.length + 1));
  // Differing duplicates are joined into an invalid token, or the target might read one that was not verified.
  return [...new Set(values)].join(' ') || undefined;
}
