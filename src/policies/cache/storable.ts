// Whether a reply may be stored, and for how long it is good (RFC 9111, sections 3 and 4.2).
import { STATUS_CODES } from 'node:http';
import { parseContentType } from '../../core/http/content-type.js';
import { headerText, headerTokens, type HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { deltaSeconds, parseDirectives, timeOf, type Directives } from './directives.js';
import type { EntryHead } from './entry.js';
import { parseHttpDate } from './http-date.js';
import type { CacheSettings } from './options.js';
import type { CacheRequest } from './request.js';
import { targetedDirectives } from './targeted.js';
import { varyNames } from './vary.js';

/** Errors are left out: a 404 that outlives the thing's creation surprises whoever only turned the cache on. */
const GUESSABLE = new Set([200, 203, 204, 300, 301, 308]);
/** They answer one request's range or conditions, or RFC 6585 forbids storing them. */
const NEVER_STORED = new Set([206, 304, 412, 416, 428, 429, 431, 511]);

/** Headers for the one client whose request was sent. */
export const PERSONAL_HEADERS = ['set-cookie', 'authentication-info'];

export interface Assessment {
  head: EntryHead;
  storable: boolean;
}

/** `delay` is how long the target took to answer. */
export function assess(
  reply: Omit<Reply, 'body'>,
  request: CacheRequest,
  settings: CacheSettings,
  delay: number,
): Assessment {
  const time = Date.now();
  const { status, reason, spellings } = reply;
  const targeted = settings.cdn ? targetedDirectives(reply.headers['cdn-cache-control']) : undefined;
  const directives = targeted ?? parseDirectives(reply.headers['cache-control']);
  const date = parseHttpDate(reply.headers.date) ?? time;
  // A targeted field overrides Expires and Pragma too.
  const stated = statedLifetime(targeted ? { status, headers: {} } : reply, directives, date);
  const guessed = stated === undefined;
  const personal = request.personal || reply.headers['set-cookie'] !== undefined;

  // Dates have whole seconds, so the part of this second that has passed is not age.
  const apparentAge = time - (time % 1000) - date;
  const age = guessed ? ageOf(reply.headers) : Math.max(apparentAge, ageOf(reply.headers) + delay);
  const strict = ['no-cache', 'must-revalidate', 'proxy-revalidate'].some((name) => directives.has(name));
  const mayGoStale = !strict && !directives.has('s-maxage');
  // s-maxage forbids stale replies too, unless the same header allows them.
  const staleTime = (name: string, option: number): number =>
    strict ? 0 : (timeOf(directives, name) ?? (mayGoStale ? option * 1000 : 0));

  const headers: HeaderMap = {};
  for (const [name, value] of Object.entries(reply.headers)) {
    if (name !== 'age' && !PERSONAL_HEADERS.includes(name))
      headers[name] = Array.isArray(value) ? [...value] : value;
  }
  headers.date ??= new Date(time).toUTCString();
  const head: EntryHead = {
    status,
    reason,
    headers,
    spellings,
    vary: varyNames(headers),
    origin: headers.location === undefined ? undefined : request.origin,
    bornAt: time - age,
    lifetime: stated ?? settings.ttl * 1000,
    guessed,
    mayGoStale,
    staleWhileRevalidate: staleTime('stale-while-revalidate', settings.staleWhileRevalidate),
    staleIfError: staleTime('stale-if-error', settings.staleIfError),
  };
  const storable =
    isAllowed(head, directives) &&
    (!guessed || (settings.ttl > 0 && GUESSABLE.has(status))) &&
    (!personal || isDeclaredShared(head, directives)) &&
    (usableUntil(head) > time || hasValidator(headers));
  return { head, storable };
}

/** After this it is of use only for revalidation. */
export function usableUntil(head: EntryHead): number {
  return head.bornAt + head.lifetime + Math.max(head.staleWhileRevalidate, head.staleIfError);
}

export function hasValidator(headers: HeaderMap): boolean {
  return headers.etag !== undefined || headers['last-modified'] !== undefined;
}

function isAllowed({ status, headers, vary }: EntryHead, directives: Directives): boolean {
  if (NEVER_STORED.has(status) || directives.has('private') || vary.includes('*')) return false;
  if (directives.has('must-understand') ? !(status in STATUS_CODES) : directives.has('no-store'))
    return false;
  return parseContentType(headers['content-type']).type !== 'text/event-stream';
}

/**
 * Stricter than the RFC, which also takes `must-revalidate` as consent and does not count cookies. The lifetime
 * matters because Express's `sendFile` marks every file `public, max-age=0`, whoever it was for.
 */
function isDeclaredShared({ guessed, lifetime }: EntryHead, directives: Directives): boolean {
  return !guessed && lifetime > 0 && (directives.has('public') || directives.has('s-maxage'));
}

function statedLifetime(
  { status, headers }: Omit<Reply, 'body'>,
  directives: Directives,
  date: number,
): number | undefined {
  let lifetime = timeOf(directives, 's-maxage') ?? timeOf(directives, 'max-age');
  if (lifetime === undefined && headers.expires !== undefined)
    lifetime = Math.max(0, (parseHttpDate(headers.expires) ?? date) - date);
  // Pragma has no meaning in a reply, but a target that sends it would not want the default `ttl` applied.
  const noCache =
    directives.has('no-cache') ||
    (lifetime === undefined && headerTokens(headers.pragma).includes('no-cache'));
  return noCache && (lifetime !== undefined || GUESSABLE.has(status)) ? 0 : lifetime;
}

/** Section 5.1: the first of several values counts, and one that is not valid is ignored. */
function ageOf(headers: HeaderMap): number {
  const first = headerText(headers.age)?.split(',', 1)[0]!.trim();
  return first === undefined ? 0 : (deltaSeconds(first) ?? 0);
}
