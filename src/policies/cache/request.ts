// A request as the cache sees it: its key, whether it has credentials, and what it asks of caches.
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { publicHost, publicProtocol } from '../../core/http/client.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { headerText } from '../../core/http/headers.js';
import { callHook } from '../../core/http/hook.js';
import { splitUrl } from '../../core/http/path.js';
import type { Directives } from './directives.js';
import type { CacheSettings } from './options.js';
import { partitionOf } from './partition.js';

/** All the entries that one write makes out of date. */
export interface Resource {
  /** What a purge matches. */
  readonly path: string;
  readonly name: string;
}

export function resourceName(method: string, path: string, query: string, settings: CacheSettings): string {
  const url = settings.keyGenerator ? path : path + query;
  return method === 'POST' ? `POST ${url}` : url;
}

export class CacheRequest implements Resource {
  readonly path: string;
  readonly name: string;
  readonly origin: string;
  /** Tells a resource's entries apart, but for `Vary`. */
  readonly slot: string;
  /** It has credentials and they are not in the key, so it shares only what the target says can be shared. */
  readonly personal: boolean;

  /** A POST's body must be a Buffer by now. */
  constructor(
    readonly exchange: Exchange,
    readonly directives: Directives,
    settings: CacheSettings,
    customKey: string | undefined,
  ) {
    const { method, prefix, query, rewrittenPath, host } = exchange;
    const credentials = hasCredentials(exchange);
    this.path = exchange.wholePath;
    this.name = resourceName(method, this.path, query, settings);
    this.origin = originOf(exchange);
    this.personal = credentials && !settings.perUser;

    // The same whole path is another path to the target under another mount.
    let slot = prefix.length + (customKey === undefined ? part('o', this.origin) : part('k', customKey));
    if (rewrittenPath !== undefined) slot += part('r', rewrittenPath);
    // A query that a hook or pathRewrite made may choose the user, and the custom key cannot know of it.
    if (customKey !== undefined && query !== queryAsSent(exchange)) slot += part('q', query);
    if (exchange.forwardedPrefix !== undefined) slot += part('f', exchange.forwardedPrefix);
    if (host !== undefined) slot += part('h', host);
    if (exchange.routed) slot += part('t', exchange.routed.key);
    const partition = exchange.partition + partitionOf(exchange.received.existingView);
    if (partition) slot += part('p', partition);
    if (credentials && settings.perUser) slot += part('u', credentialsDigest(exchange));
    if (method === 'POST') slot += part('b', bodyDigest(exchange));
    this.slot = slot;
  }
}

/** With its length in front, no text can pass for another part of a key. */
export const part = (label: string, text: string): string => `${label}${text.length}:${text}`;

export const digest = (text: string): string => createHash('sha256').update(text).digest('base64url');

export function customKeyOf(
  keyGenerator: NonNullable<CacheSettings['keyGenerator']>,
  { req }: Exchange,
): string | undefined {
  const key: unknown = callHook(keyGenerator, req);
  if (key === undefined || typeof key === 'string') return key;
  // As text, every promise or object would be the same key.
  if (key instanceof Promise) key.catch(() => {});
  throw new GatewayError('hook_failed', {
    cause: new TypeError('cache.keyGenerator must return text or undefined, and cannot be async'),
  });
}

const queryAsSent = ({ received }: Exchange): string => splitUrl(received.originalUrl).query;

function originOf({ received, headers, trusted }: Exchange): string {
  const origin = `${publicProtocol(received, trusted)}://${publicHost(received, trusted) ?? ''}`;
  // The target is sent these as well, and may go by any of them.
  return trusted ? `${origin}\n${headers.host}\n${headerText(headers['x-forwarded-host'])}` : origin;
}

const CREDENTIALS = ['authorization', 'cookie', 'x-api-key'];

/** Middleware, auth and hooks may each have removed or added one, so every version of the headers counts. */
function hasCredentials({ headers, received }: Exchange): boolean {
  if (holdsCredentials(headers) || (received.headers !== headers && holdsCredentials(received.headers)))
    return true;
  const { rawHeaders } = received;
  for (let index = 0; index < rawHeaders.length; index += 2)
    if (isCredential(rawHeaders[index]!)) return true;
  return false;
}

function holdsCredentials(headers: IncomingHttpHeaders): boolean {
  return (
    headers.authorization !== undefined || headers.cookie !== undefined || headers['x-api-key'] !== undefined
  );
}

export function isCredential(name: string): boolean {
  const { length } = name;
  return (length === 13 || length === 6 || length === 9) && CREDENTIALS.includes(name.toLowerCase());
}

function credentialsDigest({ headers, received }: Exchange): string {
  const { rawHeaders } = received;
  const sent = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && isCredential(name) ? [name.toLowerCase(), rawHeaders[index + 1]] : [],
  );
  return digest(JSON.stringify([sent, CREDENTIALS.map((name) => [headers[name], received.headers[name]])]));
}

function bodyDigest({ headers, body }: Exchange): string {
  const hash = createHash('sha256');
  hash.update(JSON.stringify([headers['content-type'], headers['content-encoding']]));
  if (Buffer.isBuffer(body)) hash.update(body);
  return hash.digest('base64url');
}
