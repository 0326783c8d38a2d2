// How a client's paths and a target's paths correspond.
import { publicHost, publicProtocol } from './client.js';
import type { Exchange } from './exchange.js';
import { sentByClient } from './headers.js';
import { hasPathPrefix, splitUrl } from './path.js';

/** What is left of two paths once the segments that they end with in common are taken off. */
export function differingStarts(first: string, second: string): [string, string] {
  const [a, b] = [first.split('/'), second.split('/')];
  while (a.length > 1 && b.length > 1 && a.at(-1) === b.at(-1)) {
    a.pop();
    b.pop();
  }
  return [a.join('/'), b.join('/')];
}

export function parseUrl(text: string, base?: string): URL | undefined {
  return URL.canParse(text, base) ? new URL(text, base) : undefined;
}

/** The origin that the client used. A call from code has none. */
export function publicUrl({ received, trusted }: Exchange): URL | undefined {
  const host = publicHost(received, trusted);
  return host ? parseUrl(`${publicProtocol(received, trusted)}://${host}`) : undefined;
}

export interface Destination {
  absolute: boolean;
  /** Below the mount. */
  path: string;
  query: string;
}

/** The client's `Destination` of a WebDAV COPY or MOVE (RFC 4918, section 10.3), if it is under the mount. */
export function destinationOf(exchange: Exchange): Destination | undefined {
  const { method, headers, received, prefix } = exchange;
  if (method !== 'MOVE' && method !== 'COPY') return undefined;
  const { destination } = headers;
  if (typeof destination !== 'string' || destination !== received.headers.destination) return undefined;
  // One that the app has set is meant for the target as it stands.
  if (received.rawHeaders.length > 0 && !sentByClient(received, 'destination')) return undefined;
  const absolute = /^https?:\/\//i.test(destination);
  if (absolute) {
    const host = parseUrl(destination)?.host;
    if (host === undefined || host !== publicUrl(exchange)?.host) return undefined;
  } else if (!/^\/(?!\/)/.test(destination)) return undefined;
  const { path, query } = splitUrl(destination);
  // Routers match a mount in any case.
  if (!hasPathPrefix(path.toLowerCase(), prefix.toLowerCase())) return undefined;
  return { absolute, path: path.slice(prefix.length), query };
}
