// Turns an entry into one client's reply, and says in the headers what happened (RFC 9211).
import type { CacheResult, Exchange } from '../../core/http/exchange.js';
import { headerText, type HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import type { Entry } from './entry.js';
import { partOf } from './range.js';
import { ageAt } from './reuse.js';
import { clientHas, isConditional, notModified } from './validation.js';

/** `detail` holds the parameters of Cache-Status. It is left out for a plain hit. */
export function answer(
  entry: Entry,
  exchange: Exchange,
  result: CacheResult,
  time: number,
  detail?: string,
): Reply {
  const { status, reason, spellings } = entry.head;
  const { method, headers: asked } = exchange;
  const age = Math.floor(ageAt(entry.head, time) / 1000);
  let headers: HeaderMap;
  if (detail === undefined && result === 'HIT') {
    if (entry.hitAge !== age) entry.hitHeaders = headersAt(entry, age, result, 'hit');
    entry.hitAge = age;
    headers = { ...entry.hitHeaders };
  } else {
    headers = headersAt(entry, age, result, detail ?? 'hit');
  }
  // A header of several lines is a list, which the receiver may add to.
  for (const name of entry.lists) if (Array.isArray(headers[name])) headers[name] = [...headers[name]];

  if (isConditional(asked) && clientHas(asked, status, headers)) return notModified(headers, spellings);
  if (asked.range !== undefined && method === 'GET' && status === 200) {
    const partial = partOf(entry.body, headers, asked);
    if (partial) return { ...partial, spellings };
  }
  return { status, reason, headers, spellings, body: method === 'HEAD' || status === 204 ? null : entry };
}

export function label(headers: HeaderMap, result: CacheResult | undefined, detail: string): void {
  const earlier = headerText(headers['cache-status']);
  headers['cache-status'] = `${earlier ? `${earlier}, ` : ''}breakwater; ${detail}`;
  if (result) headers['x-cache'] = result;
}

function headersAt({ head }: Entry, age: number, result: CacheResult, detail: string): HeaderMap {
  const headers: HeaderMap = { ...head.headers, age: String(age) };
  label(headers, result, `${detail}; ttl=${Math.floor(head.lifetime / 1000) - age}`);
  return headers;
}
