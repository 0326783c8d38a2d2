// Conditional requests, in both directions (RFC 9111, section 4.3).
import type { IncomingHttpHeaders } from 'node:http';
import { headerText, type HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import type { Spellings } from '../../core/http/spelling.js';
import { parseHttpDate } from './http-date.js';

const ENTITY_TAG = /(?:W\/)?"[^"]*"|[^\s,]+/g;
/** They describe the stored bytes, which a 304 does not change. */
const OF_THE_BYTES = ['content-length', 'content-encoding', 'content-range', 'content-md5', 'content-digest'];

const opaque = (tag: string): string => (tag.startsWith('W/') ? tag.slice(2) : tag);

export function isConditional(headers: IncomingHttpHeaders): boolean {
  return headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined;
}

/** Whether the client already has this reply. */
export function clientHas(asked: IncomingHttpHeaders, status: number, headers: HeaderMap): boolean {
  if (status >= 300) return false;
  const tags = headerText(asked['if-none-match']);
  if (tags !== undefined) {
    const etag = headerText(headers.etag);
    if (tags.trim() === '*') return true;
    return etag !== undefined && (tags.match(ENTITY_TAG) ?? []).some((tag) => opaque(tag) === opaque(etag));
  }
  const since = parseHttpDate(asked['if-modified-since']);
  return (
    since !== undefined && (parseHttpDate(headers['last-modified'] ?? headers.date) ?? Infinity) <= since
  );
}

/** Turns the headers of a full reply into its 304. */
export function notModified(headers: HeaderMap, spellings: Spellings | undefined): Reply {
  for (const name of [...OF_THE_BYTES, 'content-type', 'content-language']) delete headers[name];
  return { status: 304, headers, spellings, body: null };
}

/** Replaces a request's conditions with those that ask about `stored`, or with none. */
export function setConditions(headers: IncomingHttpHeaders, stored: HeaderMap | undefined): void {
  headers['if-none-match'] = headerText(stored?.etag);
  headers['if-modified-since'] = headerText(stored?.['last-modified']);
}

/** A 304 with another validator speaks of some other reply. Weakness is overlooked, since compressors add it. */
export function confirms(update: HeaderMap, stored: HeaderMap): boolean {
  const [etag, ours] = [headerText(update.etag), headerText(stored.etag)];
  if (etag !== undefined && ours !== undefined) return opaque(etag) === opaque(ours);
  const modified = parseHttpDate(update['last-modified']);
  return ours !== undefined || modified === undefined || modified === parseHttpDate(stored['last-modified']);
}

export function updatedHeaders(stored: HeaderMap, update: HeaderMap): HeaderMap {
  const headers = { ...stored };
  // Without a new Date it is dated now. The old one would make it as old as before.
  delete headers.date;
  for (const name in update) {
    if (!OF_THE_BYTES.includes(name) && !(name === 'etag' && name in stored)) headers[name] = update[name]!;
  }
  return headers;
}
