// Maps a Location that points into a target back to the address that the client used.
import { publicHost, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { hasPathPrefix } from '../../core/http/path.js';
import { parseHttpTarget, type Address } from '../../upstream/targets/address.js';
import type { TargetPool } from '../../upstream/targets/pool.js';

const LOCATION = /^((?:https?:)?\/\/[^/?#]*)?([^?#]*)(.*)$/is;
const HOST = /^[\w.:[\]-]+$/;

export function publicLocation(
  location: string,
  exchange: Exchange,
  pool: TargetPool,
  preserveHost: boolean,
): string {
  const [, authority, path = '', rest = ''] = LOCATION.exec(location)!;
  const answered = parseHttpTarget(exchange.target ?? '');
  // A relative reference resolves against the public URL as it is.
  if (!answered || (authority === undefined && !path.startsWith('/'))) return location;
  const { upstream, mount } = prefixes(exchange, answered.basePath);
  const mapped = (hasPathPrefix(path, upstream) ? mount + path.slice(upstream.length) : path) || '/';

  if (authority !== undefined) {
    const url = parseUrl(authority, answered.origin);
    if (!url) return location;
    // Many frameworks take the scheme from X-Forwarded-Proto, and the rest from Host.
    const publicScheme = url.protocol === `${publicProtocol(exchange.received, exchange.trusted)}:`;
    const isAt = ({ origin, host }: Address): boolean =>
      origin === url.origin || (publicScheme && host === url.host);
    if (!isAt(answered) && !pool.targets.some(({ address }) => isAt(address))) {
      // A target that was given the public Host builds its URLs from that, but may not know of the prefix.
      if (!preserveHost || url.host !== exchange.headers.host || hasPathPrefix(path, mount)) return location;
      // Turning a redirect to https back into http would make a loop.
      if (url.protocol === 'https:' && !publicScheme) return url.origin + mapped + rest;
    }
  }
  // Without an origin before it, a path that starts with two slashes would name another host.
  const ambiguous = /^.[/\\]/.test(mapped);
  const origin = authority !== undefined || ambiguous ? publicOrigin(exchange) : '';
  return (origin || (ambiguous ? '/.' : '')) + mapped + rest;
}

function parseUrl(text: string, base: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

/** What is left of the two paths once the segments that they end with in common are taken off. */
function prefixes(
  { prefix, receivedPath, path, rewrittenPath = path }: Exchange,
  basePath: string,
): { upstream: string; mount: string } {
  const sent = rewrittenPath.split('/');
  const received = receivedPath.split('/');
  while (sent.length > 1 && received.length > 1 && sent.at(-1) === received.at(-1)) {
    sent.pop();
    received.pop();
  }
  return {
    upstream: (basePath + sent.join('/')).replace(/\/$/, ''),
    mount: (prefix + received.join('/')).replace(/\/$/, ''),
  };
}

function publicOrigin({ received, trusted }: Exchange): string {
  const host = publicHost(received, trusted);
  return host && HOST.test(host) ? `${publicProtocol(received, trusted)}://${host}` : '';
}
