import { GatewayError } from './errors.js';

export interface RequestTarget {
  /** Empty, or starts with "/". */
  path: string;
  /** Empty, or starts with "?". */
  query: string;
}

const SLASH = 0x2f;
const ORIGIN = /^https?:\/\/[^/?#]*/i;

// Servers disagree on what ends a segment: some decode %2F first, Windows takes "\", and Tomcat stops at ";".
const DOT_SEGMENT = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;#?]|%2f|%5c)/i;

/** Splits a request target as sent. The origin of an absolute URL is dropped: it never chooses the host. */
export function splitUrl(url: string): RequestTarget {
  const relative = url.charCodeAt(0) === SLASH ? url : url.replace(ORIGIN, '');
  const mark = relative.indexOf('?');
  return mark < 0
    ? { path: relative, query: '' }
    : { path: relative.slice(0, mark), query: relative.slice(mark) };
}

/**
 * Dot segments are refused, not resolved: the app's middleware has already judged the path as it was sent,
 * so the resolved path could be one that it would have turned away.
 */
export function assertSafePath(path: string): void {
  if (path !== '' && path.charCodeAt(0) !== SLASH) {
    throw new GatewayError('bad_request', { message: 'The path must start with "/"' });
  }
  if (DOT_SEGMENT.test(path)) {
    throw new GatewayError('bad_request', { message: 'The path must not have "." or ".." segments' });
  }
}

/** Percent-encodes one byte, given as a Latin-1 character. */
export const percentEncode = (byte: string): string =>
  `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** Percent-encodes what cannot stand in a request line, in a URL that came from code. */
export function escapeUrl(url: string): string {
  return url.replace(/[^\x21-\x7e]+/g, (run) =>
    Buffer.from(run).toString('latin1').replace(/./gs, percentEncode),
  );
}

/** Whether `prefix` is the path or a whole-segment start of it. */
export function hasPathPrefix(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === '/');
}

/** The URL of a call from code. As fetch does, it leaves out the fragment and encodes what cannot be sent. */
export const callUrl = (path: string): string => escapeUrl(path.split('#', 1)[0]!);
