// One byte range of a whole stored reply (RFC 9110, section 14).
import type { IncomingHttpHeaders } from 'node:http';
import { headerText, type HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { parseHttpDate } from './http-date.js';

const ONE_RANGE = /^bytes=(\d*)-(\d*)$/i;

/** Modifies `headers`. Returns `undefined` when the whole reply should be sent, as for several ranges. */
export function partOf(body: Buffer, headers: HeaderMap, request: IncomingHttpHeaders): Reply | undefined {
  const [, from, to] = ONE_RANGE.exec(headerText(request.range) ?? '') ?? [];
  const { length } = body;
  if (!(from || to) || length === 0 || !isSameVersion(headerText(request['if-range']), headers))
    return undefined;
  if (from && to && Number(to) < Number(from)) return undefined;

  const first = from ? Number(from) : Math.max(0, length - Number(to));
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1;
  if (first >= length) {
    // Leave out the freshness headers, which would let a downstream cache store the 416.
    const refusal = { 'content-range': `bytes */${length}`, 'content-length': '0' };
    const { 'x-cache': result = '', 'cache-status': detail = '' } = headers;
    return { status: 416, headers: { ...refusal, 'x-cache': result, 'cache-status': detail }, body: null };
  }
  delete headers['content-md5'];
  delete headers['content-digest'];
  headers['content-range'] = `bytes ${first}-${last}/${length}`;
  headers['content-length'] = String(last - first + 1);
  return { status: 206, headers, body: Buffer.from(body.subarray(first, last + 1)) };
}

/** If-Range needs a strong validator. Last-Modified is strong if it is at least a second before Date. */
function isSameVersion(condition: string | undefined, headers: HeaderMap): boolean {
  if (condition === undefined) return true;
  if (condition.startsWith('"')) return condition === headers.etag;
  const date = parseHttpDate(condition);
  if (date === undefined || date !== parseHttpDate(headers['last-modified'])) return false;
  return date < (parseHttpDate(headers.date) ?? 0);
}
