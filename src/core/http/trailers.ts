// Which fields may follow a body. No policy sees them, and some recipients merge them into the headers.
import { headerText, HOP_BY_HOP, type HeaderMap } from './headers.js';

/** Framing, routing, credentials, controls and the content's format (RFC 9110, section 6.5.1). */
const FORBIDDEN: ReadonlySet<string> = new Set([
  ...HOP_BY_HOP,
  ...['content-length', 'content-encoding', 'content-range', 'content-type', 'host'],
  ...['authorization', 'www-authenticate', 'cookie', 'set-cookie'],
  ...['cache-control', 'expect', 'max-forwards', 'pragma', 'range'],
  ...['if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since', 'if-range'],
  ...['age', 'date', 'expires', 'location', 'retry-after', 'vary', '__proto__'],
]);

/** The fields that may be relayed, if there are any. Each is one line, since node:http2 throws on some repeats. */
export function relayedTrailers(
  fields: Readonly<Record<string, string | string[] | undefined>>,
  refuses?: (name: string) => boolean,
): HeaderMap | undefined {
  let kept: HeaderMap | undefined;
  for (const name in fields) {
    const value = headerText(fields[name]);
    if (value === undefined || FORBIDDEN.has(name) || name.startsWith(':') || refuses?.(name)) continue;
    (kept ??= {})[name] = value;
  }
  return kept;
}
