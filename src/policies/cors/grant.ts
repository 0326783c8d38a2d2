// The CORS headers of a reply. The entrance applies them, since a request can fail before it reaches any stage.
import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { headerText, headerTokens, type HeaderMap } from '../../core/http/headers.js';
import type { CorsSettings } from './options.js';

export const ALLOW_ORIGIN = 'access-control-allow-origin';
const SUBDOMAINS = /^[a-z0-9_-]+(?:\.[a-z0-9_-]+)*$/;

export function isPreflight(method: string | undefined, headers: IncomingHttpHeaders): boolean {
  return (
    method === 'OPTIONS' &&
    headers.origin !== undefined &&
    headers['access-control-request-method'] !== undefined
  );
}

function matches(pattern: string, origin: string): boolean {
  const star = pattern.indexOf('*');
  if (star < 0) return pattern === origin;
  const end = pattern.slice(star + 1);
  return (
    origin.startsWith(pattern.slice(0, star)) &&
    origin.endsWith(end) &&
    SUBDOMAINS.test(origin.slice(star, -end.length))
  );
}

/** What the request's origin is granted. These headers must never be cached. */
export function corsGrant(settings: CorsSettings, request: IncomingHttpHeaders): HeaderMap {
  const { origins, credentials, exposeHeaders } = settings;
  const listed = typeof origins === 'string' ? [origins] : origins;
  const origin = headerText(request.origin);
  const headers: HeaderMap = {};
  if (listed.includes('*')) {
    // Every request gets it, so that a stored reply suits them all without a Vary.
    headers[ALLOW_ORIGIN] = '*';
  } else {
    headers.vary = 'Origin';
    if (origin === undefined || !listed.some((pattern) => matches(pattern, origin))) return headers;
    headers[ALLOW_ORIGIN] = origin;
  }
  if (credentials) headers['access-control-allow-credentials'] = 'true';
  if (exposeHeaders.length > 0) headers['access-control-expose-headers'] = exposeHeaders.join(', ');
  return headers;
}

/** By response, for a listener that cuts off an upload and answers in the service's place. */
export const uploadGrants = new WeakMap<ServerResponse, HeaderMap>();

export function removeCorsHeaders(headers: HeaderMap): void {
  for (const name in headers) if (name.startsWith('access-control-')) delete headers[name];
}

/** Adds to a reply's `Vary` the names that it lacks. */
export function mergeVary(headers: HeaderMap, names: string | string[]): void {
  const present = headerTokens(headers.vary);
  if (present.includes('*')) return;
  const added = [names].flat().filter((name) => !present.includes(name.toLowerCase()));
  headers.vary = (present.length > 0 ? [headerText(headers.vary), ...added] : added).join(', ');
}
