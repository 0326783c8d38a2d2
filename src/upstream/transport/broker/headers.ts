// Which headers cross between HTTP and a broker. A message may be stored, so little of the client's goes into it.
import type { WorkerReply } from '../../../brokers/broker.js';
import type { Exchange } from '../../../core/http/exchange.js';
import { FIELD_VALUE, headerText, type HeaderMap } from '../../../core/http/headers.js';
import { percentEncode } from '../../../core/http/path.js';
import { isJson } from './payload.js';

/** These travel whoever set them. */
export const STANDARD_HEADERS = [
  'content-type',
  'content-encoding',
  'x-request-id',
  'traceparent',
  'tracestate',
  'baggage',
];

/** Cookies, the wire format's own headers, and those that NATS, RabbitMQ or its plugins act on. */
const WITHHELD =
  /^(?:breakwater[-_]|nats-|x-(?:first-|last-)?death|x-deliver|x-stream-|x-deduplication|(?:cookie|b?cc|x-delay|x-match|__proto__)$)/;
/** Forwarding writes these for an HTTP hop. */
const OF_THE_HOP = /^(?:host|forwarded|x-forwarded-(?:for|proto|host))$/;
const UNPRINTABLE = /[^\x20-\x7e]/g;

const REPLY_HEADERS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'cache-control',
  'expires',
  'etag',
  'last-modified',
  'vary',
  'location',
  'retry-after',
];

export const isWithheld = (name: string): boolean => WITHHELD.test(name);

/** Whether a header travels: it is `named`, or the app or a policy set it. */
export function headerFilter(exchange: Exchange, named: ReadonlySet<string>): (name: string) => boolean {
  const { headers, res, received } = exchange;
  // A host that makes up its requests may keep no record of the wire. Then any header may be the client's.
  const unknown = res && received.rawHeaders.length === 0;
  const own = unknown ? new Set(Object.keys(headers)) : clientHeaders(headers, received.rawHeaders);
  return (name) => !isWithheld(name) && (named.has(name) || !(own.has(name) || OF_THE_HOP.test(name)));
}

/** The headers that still have the value that the client gave them. It takes one pass, however many there are. */
export function clientHeaders(headers: Exchange['headers'], rawHeaders: readonly string[]): Set<string> {
  const own = new Set<string>();
  const joined = new Map<string, string>();
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index]!.toLowerCase();
    const earlier = joined.get(name);
    const value = earlier === undefined ? rawHeaders[index + 1]! : `${earlier}, ${rawHeaders[index + 1]}`;
    joined.set(name, value);
    if (headerText(headers[name]) === value) own.add(name);
  }
  return own;
}

/** `list` has an attempt's names and values in turn. */
export function messageHeaders(list: string[], travels: (name: string) => boolean): Record<string, string> {
  const headers: Record<string, string> = {};
  for (let index = 0; index < list.length; index += 2) {
    const name = list[index]!;
    if (!travels(name)) continue;
    const value = String(list[index + 1]).replace(UNPRINTABLE, percentEncode);
    headers[name] = Object.hasOwn(headers, name) ? `${headers[name]}, ${value}` : value;
  }
  return headers;
}

export function httpHeaders({ headers: given, body }: WorkerReply): HeaderMap {
  const headers: HeaderMap = {};
  for (const name of REPLY_HEADERS) {
    const value = given[name];
    if (value && FIELD_VALUE.test(value)) headers[name] = value;
  }
  if (body.length > 0)
    headers['content-type'] ??= isJson(body) ? 'application/json' : 'application/octet-stream';
  headers['content-length'] = String(body.length);
  return headers;
}
