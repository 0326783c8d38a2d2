// Translates headers between an HTTP/2 client and the pipeline, which thinks in HTTP/1.1.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

const COLON = 58;

/** RFC 9113, 8.2.2. Node throws on these. */
const CONNECTION_SPECIFIC = new Set(
  'connection http2-settings keep-alive proxy-connection te transfer-encoding upgrade'.split(' '),
);
/** Node throws on a second line of these. The lists can be joined; of the others the first counts. */
const LISTS = new Set('content-encoding content-language if-match if-none-match'.split(' '));
const SINGLE = new Set(
  `access-control-allow-credentials access-control-max-age access-control-request-method age authorization
  content-length content-location content-md5 content-range content-type date dnt etag expires from host
  if-modified-since if-range if-unmodified-since last-modified location max-forwards proxy-authorization range
  referer retry-after tk upgrade-insecure-requests user-agent x-content-type-options`.split(/\s+/),
);

/** `:authority` replaces any Host (RFC 9113, 8.3.1), and a body of unknown length is announced as chunked. */
export function requestHeaders(given: IncomingHttpHeaders, bodyFollows: boolean): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {};
  for (const name in given) if (name.charCodeAt(0) !== COLON) headers[name] = given[name];
  const authority = given[':authority'];
  if (typeof authority === 'string') headers.host = authority;
  if (bodyFollows && headers['content-length'] === undefined) headers['transfer-encoding'] = 'chunked';
  return headers;
}

export function rawRequestHeaders(given: readonly string[], host: string | undefined): string[] {
  const raw = host === undefined ? [] : ['host', host];
  for (let index = 0; index < given.length; index += 2) {
    const name = given[index]!;
    if (name.charCodeAt(0) !== COLON && name !== 'host') raw.push(name, given[index + 1]!);
  }
  return raw;
}

/** Makes a reply's headers, whose names are in lower case, fit to send. */
export function fitReplyHeaders(headers: OutgoingHttpHeaders): void {
  for (const name in headers) {
    const value = headers[name];
    if (CONNECTION_SPECIFIC.has(name)) delete headers[name];
    else if (!Array.isArray(value)) continue;
    else if (LISTS.has(name)) headers[name] = value.join(', ');
    else if (SINGLE.has(name)) headers[name] = value[0];
  }
}
