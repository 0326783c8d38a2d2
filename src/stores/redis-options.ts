// Where Redis is: at a URL, or wherever its Sentinels say.
import { z } from 'zod';
import { block, integer, text } from '../core/options/fields.js';

export interface RedisSentinelOptions {
  /** Each is `'host:port'` or `{ host, port }`. The port is 26379 by default. */
  sentinels: (string | { host: string; port?: number })[];
  /** The name under which the Sentinels monitor the primary. */
  name: string;
  /** For the primary. */
  username?: string;
  password?: string;
  db?: number;
  /** For the Sentinels themselves. */
  sentinelUsername?: string;
  sentinelPassword?: string;
  /** TLS to the Sentinels and the primary. Default `false`. */
  tls?: boolean;
}

export interface Address {
  host: string;
  port: number;
}

const SENTINEL_PORT = 26379;
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i;
const ADDRESS_ERROR = 'an address such as "10.0.0.1:26379", or { host, port }';

export const URL_ERROR =
  'a URL such as "redis://127.0.0.1:6379" or "rediss://...", with its password percent-encoded';

export const redisUrl = z.string({ error: URL_ERROR }).refine(isRedisUrl, { error: URL_ERROR });

const sentinel = z.union(
  [
    z.string().refine(isAddress, { error: ADDRESS_ERROR }),
    block({ host: text(), port: integer(1, 65535).optional() }),
  ],
  { error: ADDRESS_ERROR },
);

export const sentinelOptions = block({
  sentinels: z.array(sentinel).min(1),
  name: text(),
  username: text().optional(),
  password: text().optional(),
  db: integer(0).optional(),
  sentinelUsername: text().optional(),
  sentinelPassword: text().optional(),
  tls: z.boolean().optional(),
});

export function sentinelAddress(given: RedisSentinelOptions['sentinels'][number]): Address {
  if (typeof given !== 'string') return { host: given.host, port: given.port ?? SENTINEL_PORT };
  const [, ipv6, name, port = SENTINEL_PORT] = HOST_AND_PORT.exec(given) ?? [];
  return { host: ipv6 ?? name ?? '', port: Number(port) };
}

function isAddress(value: string): boolean {
  const { host, port } = sentinelAddress(value);
  return host !== '' && port >= 1 && port <= 65535;
}

export function isRedisUrl(value: string): boolean {
  if (/^\/[^/]/.test(value)) return true;
  try {
    const { username, password, hostname, pathname, hash } = new URL(value);
    decodeURIComponent(`${username}:${password}`);
    return /^rediss?:\/\//.test(value) && hostname !== '' && /^(\/\d*)?$/.test(pathname) && hash === '';
  } catch {
    return false;
  }
}
