// What a write makes out of date (RFC 9111, section 4.4).
import { publicHost, publicProtocol } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { Write } from '../../stores/peers.js';
import { publicPaths } from './mounts.js';
import type { CacheSettings } from './options.js';
import { resourceName, type Resource } from './request.js';

export function changedBy(
  exchange: Exchange,
  reply: Reply,
  settings: CacheSettings,
  mounts: readonly string[],
): Resource[] {
  return reply.status >= 400 ? [] : resourcesOf(writeOf(exchange, reply), settings, mounts);
}

export function writeOf(exchange: Exchange, { headers }: Reply): Write {
  const urls = [{ path: exchange.wholePath, query: exchange.query }];
  for (const reference of [headers.location, headers['content-location']]) {
    const url = typeof reference === 'string' ? resolve(reference, exchange) : undefined;
    if (url) urls.push({ path: url.pathname, query: url.search });
  }
  const sent = { path: (exchange.rewrittenPath ?? exchange.path) || '/', query: exchange.query };
  return { method: exchange.method, urls, sent };
}

export function resourcesOf(write: Write, settings: CacheSettings, mounts: readonly string[]): Resource[] {
  const { sent } = write;
  const urls = [...write.urls];
  // Calls from code know a resource by the path that its target gets, and clients by that path under each mount.
  const aliases = [sent, ...urls.slice(1)].flatMap(({ path, query }) =>
    publicPaths(mounts, path).map((each) => ({ path: each, query })),
  );
  if (sent.path !== urls[0]!.path) urls.push(sent);
  urls.push(...aliases);
  // A listed POST is taken for a read, and leaves the replies to other POSTs alone.
  const methods = settings.methods.includes('POST') && write.method !== 'POST' ? ['GET', 'POST'] : ['GET'];
  return urls.flatMap(({ path, query }) =>
    methods.map((method) => ({ path, name: resourceName(method, path, query, settings) })),
  );
}

/** Only within the request's own origin. */
function resolve(reference: string, { received, trusted, wholePath, query }: Exchange): URL | undefined {
  const origin = `${publicProtocol(received, trusted)}://${publicHost(received, trusted) || 'gateway.invalid'}`;
  const base = origin + wholePath + query;
  if (!URL.canParse(reference, base)) return undefined;
  const url = new URL(reference, base);
  return url.origin === new URL(base).origin ? url : undefined;
}
