import { validateHeaderName, validateHeaderValue, type IncomingMessage } from 'node:http';

type ReceivedHeaders = Readonly<Pick<IncomingMessage, 'headers' | 'rawHeaders'>>;

/** Names are in lower case. Values hold one character per byte, as Node reads them. */
export type HeaderMap = Record<string, string | string[]>;

/** RFC 9110, sections 5.6.2 and 5.5. */
export const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
export const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Headers that describe one connection (RFC 9110, section 7.6.1). `Trailer` goes too: Node throws on it unless the body is chunked. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
]);

/** The header as one line. */
export function headerText(value: string | string[] | undefined): string | undefined {
  return Array.isArray(value) ? value.join(', ') : value;
}

/** The members of a comma-separated header, in lower case. */
export function headerTokens(value: string | string[] | undefined): string[] {
  const tokens = headerText(value)?.toLowerCase().split(',') ?? [];
  return tokens.map((token) => token.trim()).filter(Boolean);
}

export function appendHeader(headers: HeaderMap, name: string, value: string): void {
  const earlier = headers[name];
  if (typeof earlier === 'string') headers[name] = [earlier, value];
  else if (Array.isArray(earlier)) headers[name] = [...earlier, value];
  else if (name !== '__proto__') headers[name] = value;
}

/** For headers that code has set. A name in another case replaces the lower-case one, being the later of the two. */
export function lowerCaseNames(headers: Record<string, unknown>): void {
  for (const name in headers) {
    const lower = name.toLowerCase();
    if (lower === name) continue;
    headers[lower] = headers[name];
    delete headers[name];
  }
}

/** Headers that a hook has had, as they can be sent. Throws on a name or value that HTTP does not allow. */
export function checkedHeaders(given: object): HeaderMap {
  const headers: HeaderMap = {};
  const all: Record<string, unknown> = { ...given };
  lowerCaseNames(all);
  for (const [name, value] of Object.entries(all)) {
    if (value === undefined || value === null || name.startsWith(':')) continue;
    validateHeaderName(name);
    const lines = [value].flat().map(String);
    for (const line of lines) validateHeaderValue(name, line);
    headers[name] = Array.isArray(value) ? lines : lines[0]!;
  }
  return headers;
}

/** Whether the header still has the value that came off the wire, and so was not set by the app. */
export function sentByClient({ rawHeaders, headers }: ReceivedHeaders, name: string): boolean {
  const lines = rawHeaders.filter((_, i) => i % 2 === 1 && rawHeaders[i - 1]!.toLowerCase() === name);
  const value = headerText(headers[name]);
  return lines.length > 0 && (value === lines[0] || value === lines.join(name === 'cookie' ? '; ' : ', '));
}

/** Removes the client's own headers that its `Connection` names. Whatever is set afterwards is safe from it. */
export function dropNominatedHeaders(req: ReceivedHeaders): void {
  const { headers } = req;
  const { connection } = headers;
  if (connection === undefined || connection === 'keep-alive' || connection === 'close') return;
  for (const name of new Set(headerTokens(connection))) {
    if (HOP_BY_HOP.has(name) || name === 'host' || name === 'content-length') continue;
    if (Object.hasOwn(headers, name) && sentByClient(req, name)) delete headers[name];
  }
  delete headers.connection;
}

/** The wait that a `Retry-After` asks for, in milliseconds; 0 when it is absent or not valid. */
export function retryAfter(headers: HeaderMap): number {
  const value = headerText(headers['retry-after']) ?? '';
  return Math.max(0, /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now() || 0);
}
