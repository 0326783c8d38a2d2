import { z } from 'zod';
import { callback, implementing, integer, policy, seconds } from '../../core/options/fields.js';
import type { ProxyRequest } from '../../core/http/request.js';
import type { CacheStore } from '../../stores/types.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';

export interface CacheOptions {
  /**
   * **Seconds** that a reply stays fresh if it states no lifetime; 0 never guesses. Not applied to a request with
   * `Authorization`, `Cookie` or `X-Api-Key`, unless `perUser` is set. Default 60.
   */
  ttl?: number | string;
  /** HEAD is answered from GET. List POST only if every POST to this service is a read. Default `['GET']`. */
  methods?: ('GET' | 'HEAD' | 'POST' | (string & {}))[];
  /** Entries kept in memory. Default 1000. */
  maxSize?: number;
  /** Bytes kept in memory. Replies that are still arriving may take as much again. Default 64 MiB. */
  maxBytes?: number;
  /** A longer body is relayed but not stored. Default 1 MiB. */
  maxEntryBytes?: number;
  /**
   * Takes the place of the host and the query in the key, so it must hold whatever of them the reply depends on.
   * The path, `Vary` and the rules for credentials still apply. `undefined` passes the cache by.
   */
  keyGenerator?: RequestHook<[req: ProxyRequest], string | undefined>;
  /** **Seconds** past its lifetime that a reply may stand in for a failure. The reply's own directive wins. Default 0. */
  staleIfError?: number | string;
  /** **Seconds** past its lifetime that a reply is served while it is refreshed. Its own directive wins. Default 0. */
  staleWhileRevalidate?: number | string;
  /** Cache requests with credentials, each set of credentials apart. Unsafe if users differ in any other way. Default `false`. */
  perUser?: boolean;
  /** Obey a reply's `CDN-Cache-Control` in place of its `Cache-Control` and `Expires` (RFC 9213). Default `false`. */
  cdn?: boolean;
  /** Such as `redisStore(url)`, to share entries between gateways. Default: this process's memory. */
  store?: CacheStore;
}

const MIB = 1024 * 1024;

const method = z
  .string({ error: '"GET", "HEAD" or "POST"' })
  .toUpperCase()
  .regex(/^(?:GET|HEAD|POST)$/, { error: '"GET", "HEAD" or "POST"' });

export const cacheOptions = policy({
  ttl: seconds().default(60),
  methods: z
    .array(method)
    .refine((methods) => methods.some((name) => name !== 'HEAD'), { error: 'a list with "GET" or "POST"' })
    .default(['GET']),
  maxSize: integer(1).default(1000),
  maxBytes: integer(1).default(64 * MIB),
  maxEntryBytes: integer(1, 512 * MIB).default(MIB),
  keyGenerator: callback<Called<NonNullable<CacheOptions['keyGenerator']>>>().optional(),
  staleIfError: seconds().default(0),
  staleWhileRevalidate: seconds().default(0),
  perUser: z.boolean().default(false),
  cdn: z.boolean().default(false),
  store: implementing<CacheStore>(
    ['getEntry', 'setEntry', 'deleteEntry', 'deleteEntries'],
    'a store such as redisStore(url), with getEntry, setEntry, deleteEntry and deleteEntries',
  ).optional(),
});

export type CacheSettings = NonNullable<z.output<typeof cacheOptions>>;
