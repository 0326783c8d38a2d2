import { z } from 'zod';
import type { ProxyRequest } from '../../core/http/request.js';
import { block, callback, milliseconds, text, token } from '../../core/options/fields.js';
import { weight } from '../targets/options.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';

const STRATEGIES = [
  'round-robin',
  'weighted',
  'least-connections',
  'random',
  'least-latency',
  'consistent-hash',
] as const;

/** A target as a custom strategy sees it. */
export interface TargetView {
  url: string;
  weight: number;
  inFlight: number;
  /** A moving average of its time to response headers. */
  latency: number;
}

/** Gets the targets that may take this attempt, at least one, and returns one of them or its URL. */
type StrategyHook = RequestHook<[targets: TargetView[], req: ProxyRequest], TargetView | string | undefined>;

export interface StickyOptions {
  /** Default: `breakwater_` and a hash of the service's id. */
  cookie?: string;
  /** Keys the cookie's value. Without one, a client can test its guesses at a target's address. */
  secret?: string;
  /** The cookie's lifetime in milliseconds. Default: the browser's session. */
  maxAge?: number | string;
  /** The cookie's `SameSite`. `none` also makes it `Secure`, as browsers demand. Default `lax`. */
  sameSite?: 'lax' | 'strict' | 'none' | 'Lax' | 'Strict' | 'None';
}

export interface LoadBalancingInput {
  /** Default `round-robin`. */
  strategy?: (typeof STRATEGIES)[number] | StrategyHook;
  /** Weights by target URL. They win over those in `targets`. */
  weights?: Record<string, number>;
  /** The key for `consistent-hash`. Default: the client's address. A request without a key goes anywhere. */
  hashKey?: RequestHook<[req: ProxyRequest], string | string[] | number | undefined>;
  /** Pins each client to a target by a cookie. Default `false`. */
  sticky?: boolean | StickyOptions;
  /** Milliseconds over which a new or recovered target rises to its full share. Default 0. */
  slowStart?: number | string;
}

const sticky = block({
  cookie: token('a cookie name').optional(),
  secret: text().optional(),
  maxAge: milliseconds(1000, Number.MAX_SAFE_INTEGER).optional(),
  sameSite: z.enum(['lax', 'strict', 'none', 'Lax', 'Strict', 'None']).optional(),
});

export const loadBalancingOptions = block({
  strategy: z
    .union([z.enum(STRATEGIES), callback<CustomStrategy>()], {
      error: `one of ${STRATEGIES.map((name) => `"${name}"`).join(', ')}, or a function`,
    })
    .default('round-robin'),
  weights: z.record(z.string(), weight).default({}),
  hashKey: callback<NonNullable<LoadBalancingOptions['hashKey']>>().optional(),
  sticky: z.union([z.boolean(), sticky], { error: 'true, false or an object' }).default(false),
  slowStart: milliseconds(0).default(0),
}).prefault({});

export type BalancingSettings = z.output<typeof loadBalancingOptions>;
export type StickySettings = z.output<typeof sticky>;

export type CustomStrategy = Called<StrategyHook>;
/** As the strategies read them. */
export type LoadBalancingOptions = { [Name in keyof LoadBalancingInput]: Called<LoadBalancingInput[Name]> };
