import { z } from 'zod';
import type { ProxyRequest } from '../../core/http/request.js';
import {
  block,
  callback,
  headerMap,
  integer,
  milliseconds,
  number,
  policy,
  statusCode,
  type Hook,
} from '../../core/options/fields.js';
import type { AttemptResult } from '../../core/policy/events.js';
import { targetList, type TargetInput } from '../targets/options.js';
import type { Called, RequestHook } from '../../core/http/hook-arguments.js';

export interface CircuitBreakerOptions {
  /** Failures in a row that open a target's circuit. Default 5. */
  failureThreshold?: number;
  /** Good probes in a row that close it. Default 2. */
  successThreshold?: number;
  /** Milliseconds that it stays open before a probe. Default 30000. */
  resetTimeout?: number | string;
  /** Milliseconds that one attempt may wait for headers. Default: no limit but `timeout`. */
  requestTimeout?: number | string;
  /** Default: connection errors, time-outs and 5xx. It never sees a client's abort. */
  isFailure?: Hook<[result: AttemptResult], boolean>;
  /** The answer while every circuit is open, in place of a 503. A body that is not text or a Buffer is sent as JSON. */
  fallbackResponse?: { status?: number; headers?: Record<string, string>; body?: unknown };
  /** While every circuit is open, send each request once all the same. `fallbackResponse` wins. Default `false`. */
  lastResort?: boolean;
}

export const circuitBreakerOptions = policy({
  failureThreshold: integer(1).default(5),
  successThreshold: integer(1).default(2),
  resetTimeout: milliseconds().default(30_000),
  requestTimeout: milliseconds().optional(),
  isFailure: callback<NonNullable<CircuitBreakerOptions['isFailure']>>().optional(),
  fallbackResponse: block({
    status: statusCode().default(503),
    headers: headerMap().default({}),
    body: z.unknown().optional(),
  }).optional(),
  lastResort: z.boolean().default(false),
});

export interface FailoverOptions {
  /** Attempts after the first. Default 3. */
  retries?: number;
  /** Milliseconds before every retry. Default: none before an untried target, a back-off before a repeated one. */
  retryDelay?: number | string;
  /** Used only when no primary target is available, or all have been tried. */
  failoverTargets?: TargetInput[];
  /** Statuses that are retried. Default 502, 503 and 504. */
  retryOn?: number[];
  /** Milliseconds that one attempt may wait for headers. Default: no limit but `timeout`. */
  attemptTimeout?: number | string;
  /** A `Retry-After` of more milliseconds than this is relayed, not waited for. Default: no limit but `timeout`. */
  maxRetryAfter?: number | string;
  /** How much of a request body is kept for another attempt. Default 1 MiB. */
  maxReplayBytes?: number;
  /** Also repeat requests that have an `Idempotency-Key`. Safe only if every target honours the key. Default `false`. */
  retryIdempotencyKey?: boolean;
  /** The gRPC methods, as `/package.Service/Method`, that may be repeated or hedged after they were sent. Default: none. */
  grpcMethods?: string[];
  /** Holds retries to `ratio` (0.2) of the requests plus `minPerSecond` (10). `false` risks a retry storm. */
  budget?: boolean | { ratio?: number; minPerSecond?: number };
}

const budget = block({ ratio: number(0).default(0.2), minPerSecond: number(0).default(10) });

export const failoverOptions = policy({
  retries: integer(0, 100).default(3),
  retryDelay: milliseconds(0).optional(),
  failoverTargets: targetList.default([]),
  retryOn: z.array(statusCode()).default([502, 503, 504]),
  attemptTimeout: milliseconds().optional(),
  maxRetryAfter: milliseconds(0).optional(),
  maxReplayBytes: integer(0).default(1024 * 1024),
  retryIdempotencyKey: z.boolean().default(false),
  grpcMethods: z
    .array(z.string().regex(/^\/[\w.]+\/\w+$/, { error: 'a method such as "/package.Service/Method"' }))
    .default([]),
  budget: z
    .union([z.boolean(), budget], { error: 'true, false or an object' })
    .prefault(true)
    .transform((value) => (value === true ? budget.parse({}) : value)),
});

export interface HedgingOptions {
  /** Milliseconds before the second attempt. Default `'auto'`: 1.5 times the path group's recent 95th percentile. */
  delay?: 'auto' | number | (string & {});
  /** The largest share of requests that is hedged. Default 0.1. */
  ratio?: number;
  /** Return `true` for a request that must not be sent twice. It is asked only when a hedge is due. */
  skip?: RequestHook<[req: ProxyRequest], boolean>;
}

export const hedgingOptions = policy({
  delay: z
    .union([z.literal('auto'), milliseconds(0)], { error: '"auto" or a number of milliseconds' })
    .default('auto'),
  ratio: number(0, 1).default(0.1),
  skip: callback<Called<NonNullable<HedgingOptions['skip']>>>().optional(),
});

export interface OutlierDetectionOptions {
  /** Milliseconds of a first ejection. It doubles each time that a target is ejected again. Default 5000. */
  ejectionTime?: number | string;
  /** Default 60000. */
  maxEjectionTime?: number | string;
  /** The largest share of the targets that is out at once; one always may be, and never the last. Default 0.5. */
  maxEjectionRatio?: number;
}

export const outlierDetectionOptions = policy({
  ejectionTime: milliseconds().default(5000),
  maxEjectionTime: milliseconds().default(60_000),
  maxEjectionRatio: number(0, 1).default(0.5),
});

export interface ConcurrencyOptions {
  /** Requests at the targets at once. Default `'auto'`: a limit that is found when latency rises with load. */
  max?: number | 'auto';
  /** Requests that may wait for a place. Default 0. */
  queue?: number;
  /** Milliseconds that one may wait. Default 1000. */
  queueTimeout?: number | string;
}

export const concurrencyOptions = policy({
  max: z
    .union([z.literal('auto'), integer(1)], { error: '"auto" or a whole number of 1 or more' })
    .default('auto'),
  queue: integer(0).default(0),
  queueTimeout: milliseconds().default(1000),
});

type Settings<Schema extends z.ZodType> = NonNullable<z.output<Schema>>;
export type BreakerSettings = Settings<typeof circuitBreakerOptions>;
export type FailoverSettings = Settings<typeof failoverOptions>;
export type BudgetSettings = z.output<typeof budget>;
export type HedgingSettings = Settings<typeof hedgingOptions>;
export type OutlierSettings = Settings<typeof outlierDetectionOptions>;
export type ConcurrencySettings = Settings<typeof concurrencyOptions>;
