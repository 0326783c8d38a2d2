import type { ServerResponse } from 'node:http';
import { z } from 'zod';
import type { ProxyRequest } from '../../core/http/request.js';
import { callback, implementing, integer, milliseconds, policy } from '../../core/options/fields.js';
import type { RateLimitStore } from '../../stores/types.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';

type PerRequest<Result> = RequestHook<[req: ProxyRequest], Result | PromiseLike<Result>>;

export interface RateLimitOptions {
  /** The length of the sliding window in milliseconds. Default 60000. */
  windowMs?: number | string;
  /** Requests that one key may make in any window. 0 refuses all; a function may return `Infinity`. Default 100. */
  max?: number | PerRequest<number>;
  /** `'user'` counts the `sub` or API key that `auth` has verified, and any other request by address. Default `'ip'`. */
  by?: 'ip' | 'user';
  /**
   * Whose allowance a request uses. It runs before `auth`, and a client that can make up keys has no limit. Default,
   * also when it returns nothing: the client's address by `trustProxy`, with IPv6 by /56.
   */
  keyGenerator?: PerRequest<string | number | string[] | null | undefined>;
  /** Answers a refused request in place of the JSON 429. The status and the limit's headers are already set. */
  handler?: RequestHook<[req: ProxyRequest, res: ServerResponse], unknown>;
  /** Requests for which it is true are neither counted nor limited. */
  skip?: PerRequest<boolean>;
  /** Requests in the window after which each one is held back. Default: none is. */
  delayAfter?: number;
  /** Milliseconds of delay for each request past `delayAfter`. Default 500. */
  delayMs?: number | string;
  /** The longest delay in milliseconds. Default 10000. */
  maxDelayMs?: number | string;
  /** The memory for counts. Past it, the keys that have been quiet for longest start afresh. Default 64 MiB. */
  maxBytes?: number;
  /** Shares the counts between gateways. Default: this process's memory. */
  store?: RateLimitStore;
  /** While the store fails: count in this process, let everything through, or answer 503. Default `local`. */
  onStoreError?: 'local' | 'allow' | 'deny';
}

type Given<Name extends keyof RateLimitOptions> = NonNullable<RateLimitOptions[Name]>;

export const rateLimitOptions = policy({
  windowMs: milliseconds(1, 366 * 86_400_000).default(60_000),
  max: z
    .union([integer(0), callback<Called<PerRequest<number>>>()], {
      error: 'a whole number of 0 or more, or a function',
    })
    .default(100),
  by: z.enum(['ip', 'user']).default('ip'),
  keyGenerator: callback<Called<Given<'keyGenerator'>>>().optional(),
  handler: callback<Called<Given<'handler'>>>().optional(),
  skip: callback<Called<Given<'skip'>>>().optional(),
  delayAfter: integer(0).optional(),
  delayMs: milliseconds().default(500),
  maxDelayMs: milliseconds().default(10_000),
  maxBytes: integer(65_536, 2 ** 31).default(64 * 1024 * 1024),
  store: implementing<RateLimitStore>(['hit'], 'a store such as redisStore(url)').optional(),
  onStoreError: z.enum(['local', 'allow', 'deny']).default('local'),
});

export type RateLimitSettings = NonNullable<z.output<typeof rateLimitOptions>>;
