import type { Cluster, Redis } from 'ioredis';
import { check } from '../core/options/check.js';
import { block, text } from '../core/options/fields.js';
import { isPlainObject } from '../core/options/plain.js';
import type { Client } from './redis-clients.js';
import { RedisCommands } from './redis-commands.js';
import { LIST_INSTANCES, RENEW_INSTANCE, SET_INSTANCE } from './redis-instances.js';
import { LentLink, type Link } from './redis-link.js';
import { isRedisUrl, sentinelOptions, URL_ERROR, type RedisSentinelOptions } from './redis-options.js';
import { OwnLink } from './redis-own-link.js';
import { HIT } from './redis-window.js';
import type {
  CacheStore,
  RateLimitResult,
  RateLimitStore,
  RegistrationStore,
  ReplayStore,
  StoredInstance,
} from './types.js';

/** An ioredis `Redis` or `Cluster`. Only its outline is named, so that one from your own copy of ioredis fits. */
export interface RedisClient {
  readonly status: string;
  getBuffer(key: string): Promise<Buffer | null>;
}

export interface RedisStoreOptions {
  /** Starts every key. Gateways share state when it is the same. Default `'breakwater:'`. */
  prefix?: string;
}

export interface RedisStore extends CacheStore, RateLimitStore, RegistrationStore, ReplayStore {
  /** Rejects if Redis cannot be reached now. */
  ready(): Promise<void>;
  retain(): () => Promise<void>;
}

/** Changes with the layout of keys or values, so that gateways of two releases never misread each other. */
const VERSION = 'v1';
const SCAN_COUNT = 1000;

const storeOptions = block({ prefix: text().default('breakwater:') }).prefault({});

/** Connects when it is first used. A connection that it opens closes with its last user; your own client never does. */
export function redisStore(
  source: string | RedisClient | RedisSentinelOptions,
  options?: RedisStoreOptions,
): RedisStore {
  const { prefix } = check(storeOptions, options, 'redisStore options');
  return new Store(new RedisCommands(linkTo(source)), `${prefix}${VERSION}:`);
}

function linkTo(source: unknown): Link {
  if (typeof source === 'string' && isRedisUrl(source)) return new OwnLink(source);
  if (isClient(source)) return new LentLink(source);
  if (isPlainObject(source) && 'sentinels' in source)
    return new OwnLink(check(sentinelOptions, source, 'redisStore Sentinels'));
  // The value is not shown: a password can be anywhere in a URL that is not valid.
  throw new TypeError(`redisStore expects an ioredis client, or ${URL_ERROR}, or { sentinels, name }`);
}

/** ioredis forgets a node whose connection has closed, and a purge would pass over its keys in silence. */
function findNodes(cluster: Cluster): Promise<void> {
  return new Promise((resolve, reject) =>
    cluster.refreshSlotsCache((error) => (error ? reject(error) : resolve())),
  );
}

function isClient(given: unknown): given is Client {
  const value = given as Partial<RedisClient> | undefined;
  return typeof value?.getBuffer === 'function' && typeof value.status === 'string';
}

class Store implements RedisStore {
  // Truly private, so that logging the options does not print the URL.
  readonly #redis: RedisCommands;

  constructor(
    redis: RedisCommands,
    private readonly prefix: string,
  ) {
    this.#redis = redis;
  }

  async ready(): Promise<void> {
    await this.#redis.run((client) => client.ping());
  }

  retain(): () => Promise<void> {
    return this.#redis.retain();
  }

  async getEntry(key: string): Promise<Buffer | undefined> {
    return (await this.#redis.run((client) => client.getBuffer(this.key('cache', key)))) ?? undefined;
  }

  async setEntry(key: string, entry: Buffer, ttl: number): Promise<void> {
    await this.#redis.run((client) => client.set(this.key('cache', key), entry, 'PX', expiry(ttl)));
  }

  async deleteEntry(key: string): Promise<void> {
    await this.#redis.run((client) => client.unlink(this.key('cache', key)));
  }

  async deleteEntries(keyPrefix: string): Promise<void> {
    const client = await this.#redis.run((connected) => connected);
    if (client.isCluster) await this.#redis.run(() => findNodes(client as Cluster));
    // ioredis puts its own prefix before keys, but not before a pattern, and leaves it on what SCAN finds.
    const own = String(client.options.keyPrefix ?? '');
    const pattern = `${(own + this.key('cache', keyPrefix)).replace(/[\\*?[\]]/g, '\\$&')}*`;
    const sweep = async (node: Redis): Promise<void> => {
      let cursor = '0';
      do {
        const [next, found] = await this.#redis.run(() =>
          node.scan(cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT),
        );
        const keys = found.map((key) => key.slice(own.length));
        // On a Cluster one command cannot name keys of different slots.
        const batches = client.isCluster ? keys.map((key) => [key]) : [keys];
        if (keys.length > 0)
          await this.#redis.run(() => Promise.all(batches.map((batch) => client.unlink(batch))));
        cursor = next;
      } while (cursor !== '0');
    };
    await Promise.all(
      (client.isCluster ? (client as Cluster).nodes('master') : [client as Redis]).map(sweep),
    );
  }

  async hit(key: string, windowMs: number, max: number): Promise<RateLimitResult> {
    const reply = await this.#redis.evaluate(HIT, this.key('limit', `${windowMs}:${key}`), windowMs, max);
    // A client with `stringNumbers` gives text.
    const [allowed, count, resetMs] = (reply as unknown[]).map(Number) as [number, number, number];
    return { allowed: allowed === 1, count, resetMs };
  }

  async claim(id: string, ttl: number): Promise<boolean> {
    return (
      (await this.#redis.run((client) => client.set(this.key('once', id), '1', 'PX', expiry(ttl), 'NX'))) !==
      null
    );
  }

  async setInstance(key: string, value: string, ttl: number): Promise<void> {
    await this.#redis.evaluate(SET_INSTANCE, this.key('registry', 'instances'), key, value, expiry(ttl));
  }

  async renewInstance(key: string, ttl: number): Promise<string | undefined> {
    const value = await this.#redis.evaluate(
      RENEW_INSTANCE,
      this.key('registry', 'instances'),
      key,
      expiry(ttl),
    );
    return typeof value === 'string' ? value : undefined;
  }

  async listInstances(): Promise<StoredInstance[]> {
    const rows = await this.#redis.evaluate(LIST_INSTANCES, this.key('registry', 'instances'));
    return (rows as [string, string, unknown][]).map(([key, value, ttl]) => ({
      key,
      value,
      ttl: Number(ttl),
    }));
  }

  private key(kind: string, key: string): string {
    return `${this.prefix}${kind}:${key}`;
  }
}

/** Redis takes only a positive whole number that it can add to the time. */
function expiry(ttl: number): number {
  return Math.min(Math.max(Math.ceil(ttl), 1), 2 ** 50);
}
