// Maps a Location that points into a target back to the address that the client used.
import { publicHost, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { headerText } from '../../core/http/headers.js';
import { differingStarts, parseUrl, publicUrl } from '../../core/http/mount.js';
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
  const { forwardedPrefix } = exchange;
  const prefixed = forwardedPrefix !== undefined && hasPathPrefix(path, forwardedPrefix);
  let mapped =
    (!prefixed && hasPathPrefix(path, upstream) ? mount + path.slice(upstream.length) : path) || '/';

  if (authority !== undefined) {
    const url = parseUrl(authority, answered.origin);
    if (!url) return location;
    // Many frameworks take the scheme from X-Forwarded-Proto, and the rest from Host.
    const publicScheme = url.protocol === `${publicProtocol(exchange.received, exchange.trusted)}:`;
    const isAt = ({ origin, host }: Address): boolean =>
      origin === url.origin || (publicScheme && host === url.host);
    if (!isAt(answered) && !pool.targets.some(({ address }) => isAt(address))) {
      // A target that builds its URLs from the public name may know neither the prefix nor the public port.
      const own = publicUrl(exchange);
      const named = url.host === own?.host || (preserveHost && url.host === exchange.headers.host);
      const leaksPort =
        !named && url.hostname === own?.hostname && portOf(url) === portOf(parseUrl(answered.origin));
      if (!named && !leaksPort) return location;
      if (prefixed || isPublicPath(path, exchange, mount, upstream)) {
        if (named) return location;
        mapped = path || '/';
      }
      // Turning a redirect to https back into http would make a loop.
      if (url.protocol === 'https:' && !publicScheme && (named || url.port === ''))
        return url.origin + mapped + rest;
    }
  }
  // Without an origin before it, a path that starts with two slashes would name another host.
  const ambiguous = /^.[/\\]/.test(mapped);
  const origin = authority !== undefined || ambiguous ? publicOrigin(exchange) : '';
  return (origin || (ambiguous ? '/.' : '')) + mapped + rest;
}

/** Whether a path on the public name has the prefix already. Routers match a mount in any case. */
function isPublicPath(path: string, exchange: Exchange, mount: string, upstream: string): boolean {
  const { prefix, received, trusted } = exchange;
  const outer = trusted ? (headerText(received.headers['x-forwarded-prefix']) ?? '') : '';
  // A rewrite may take off more than the prefix, and the target may point beside that part.
  const start = (upstream === '' && prefix) || mount;
  return [start, outer.replace(/\/$/, '') + start].some(
    (known) => known !== '' && hasPathPrefix(path.toLowerCase(), known.toLowerCase()),
  );
}

const portOf = (url: URL | undefined): string | undefined =>
  url && (url.port || (url.protocol === 'https:' ? '443' : '80'));

/** The start of the target's paths, and the start of the client's paths that stands for it. */
function prefixes(
  { prefix, receivedPath, path, rewrittenPath = path }: Exchange,
  basePath: string,
): { upstream: string; mount: string } {
  const [sent, received] = differingStarts(rewrittenPath, receivedPath);
  return { upstream: (basePath + sent).replace(/\/$/, ''), mount: (prefix + received).replace(/\/$/, '') };
}

function publicOrigin({ received, trusted }: Exchange): string {
  const host = publicHost(received, trusted);
  return host && HOST.test(host) ? `${publicProtocol(received, trusted)}://${host}` : '';
}
