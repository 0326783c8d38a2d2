// Opens ioredis clients that never reconnect by themselves, and whose sockets do not keep the process alive.
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import type { Address } from './redis-options.js';

export type Client = Redis | Cluster;

export type Endpoint = Pick<RedisOptions, 'host' | 'port' | 'username' | 'password' | 'db' | 'tls'>;

export const CLOSED = 'The connection closed';

const NODE_OPTIONS = {
  enableReadyCheck: false,
  // Following a server's maintenance notice would open a new socket that keeps the process alive.
  maintNotifications: 'disabled',
  connectTimeout: 2500,
  disconnectTimeout: 0,
} as const;

const ioredis = () => require('ioredis') as typeof import('ioredis');

/** Node sends no SNI unless it is told to, and hosted Redis is often routed by it. SNI does not allow an IP address. */
const tlsTo = (host: string): ConnectionOptions => (isIP(host) ? {} : { servername: host });

export function serverClient(where: string | Endpoint): Redis {
  const { Redis } = ioredis();
  const options = { ...NODE_OPTIONS, lazyConnect: true, retryStrategy: null, enableOfflineQueue: false };
  const client = typeof where === 'string' ? new Redis(where, options) : new Redis({ ...where, ...options });
  const { tls, host } = client.options;
  if (tls) client.options.tls = tlsTo(host!);
  return inBackground(client);
}

export function clusterClient(seeds: Address[], { username, password, tls }: Endpoint): Cluster {
  const cluster = new (ioredis().Cluster)(
    // ioredis keeps and changes the objects that it is given.
    seeds.map((seed) => ({ ...seed })),
    {
      lazyConnect: true,
      clusterRetryStrategy: null,
      // Each node connects at its first command, and without the queue those right behind it are refused.
      enableOfflineQueue: true,
      enableReadyCheck: false,
      // A command whose connection broke may have run, so it is not sent again.
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      dnsLookup: (host, done) => done(null, host),
      redisOptions: { ...NODE_OPTIONS, username, password, tls },
    },
  );
  return cluster.on('+node', inBackground);
}

function inBackground(client: Redis): Redis {
  return client.on('connect', () => client.stream.unref());
}

/** `onLost` is called for a failure at any time, and may be called more than once. */
export function connectClient(client: Client, onLost: () => void): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      reject(error);
      onLost();
    };
    // Any error counts: after a refused SELECT the client would carry on in the wrong database.
    client.on('error', fail);
    client.on('end', () => fail(new Error(CLOSED)));
    client.connect().then(resolve, fail);
  });
}
