// A strong ETag promises the same bytes, so a compressed reply cannot keep it. It gets a weak one with a mark, from
// which the target's own can be had back. A tag that was only weakened would fail every If-Match.
import type { IncomingHttpHeaders } from 'node:http';
import type { Coding } from '../../core/http/accept-encoding.js';

const MARKED = /W\/"([^"]*)~(?:br|zstd|gzip)"/g;

export function markTag(etag: string, coding: Coding): string {
  if (etag.startsWith('W/')) return etag;
  return /^"[^"]*"$/.test(etag) ? `W/${etag.slice(0, -1)}~${coding}"` : `W/${etag}`;
}

/** `If-Range` is left out: a range of the plain body must not be joined to the start of a compressed one. */
export function unmarkConditions(headers: IncomingHttpHeaders): void {
  for (const name of ['if-none-match', 'if-match'] as const) {
    const tags = headers[name];
    if (typeof tags === 'string') headers[name] = tags.replace(MARKED, '"$1"');
  }
}

/** A 304 must name the copy that the client holds. */
export function tagHeld(etag: string, ifNoneMatch: string, codings: readonly Coding[]): string {
  return codings.map((coding) => markTag(etag, coding)).find((tag) => ifNoneMatch.includes(tag)) ?? etag;
}
