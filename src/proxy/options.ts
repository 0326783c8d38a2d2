import { z } from 'zod';
import { serviceTokenOptions, type ServiceTokenOptions } from '../policies/auth/options.js';
import { loadBalancingOptions, type LoadBalancingInput } from '../upstream/balancing/options.js';
import { discoveryOptions, type DiscoveryOptions } from '../upstream/discovery/options.js';
import { healthOptions, type HealthOptions } from '../upstream/health/options.js';
import type { Trust } from '../core/http/client.js';
import { accessLogOptions, type AccessLogOptions } from '../telemetry/logs/options.js';
import { block, callback, integer, milliseconds, text, type Policy } from '../core/options/fields.js';
import {
  circuitBreakerOptions,
  concurrencyOptions,
  failoverOptions,
  hedgingOptions,
  outlierDetectionOptions,
  type CircuitBreakerOptions,
  type ConcurrencyOptions,
  type FailoverOptions,
  type HedgingOptions,
  type OutlierDetectionOptions,
} from '../upstream/resilience/options.js';
import { rewriteCookiesOptions, type RewriteCookiesOptions } from '../policies/rewrite/options.js';
import { targetList, type CalledRouter, type Router, type TargetInput } from '../upstream/targets/options.js';
import { brokerOptions, type BrokerOptions } from '../upstream/transport/broker/options.js';
import { tlsOptions, type TlsOptions } from '../core/options/tls.js';
import {
  httpProxyOptions,
  transportOption,
  type HttpProxyOptions,
  type TransportName,
} from '../upstream/transport/http-proxy/options.js';
import { connectionOptions, type ConnectionOptions } from '../upstream/transport/options.js';
import { parseProxyUrl } from '../upstream/transport/outbound-proxy/choose.js';
import { policyFields, type PolicyOptions } from './policies.js';
import { isTrustList } from './trust.js';

/** A time is a number of milliseconds unless it says otherwise, or text such as `'5s'`. */
export interface ServiceProxyOptions extends PolicyOptions {
  /** The name in events, metrics and health. Proxies that share one add up in the metrics. */
  serviceId: string;
  /** Required without `discovery` or `router`. With `discovery`, they serve until its first answer. */
  targets?: TargetInput[];
  /** The URL of this request's target, or nothing for the usual choice. Never build it from the client's text. */
  router?: Router;
  /** A forward proxy's URL, or `'env'` for `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`. Default: none. */
  outboundProxy?: string;
  /** For targets that are message brokers. */
  broker?: BrokerOptions;
  /** Send the client's Host instead of the target's. Default `false`. */
  preserveHostHeader?: boolean;
  /** The longest wait for response headers, over all attempts. A moving upload does not use it up. Default 30000. */
  timeout?: number | string;
  /** The HTTP client. Default: the variable `BREAKWATER_TRANSPORT`, else `native`. */
  transport?: TransportName;
  /** An agent and listeners for the `http-proxy` transport, which this chooses. */
  httpProxy?: HttpProxyOptions;
  /** Default 5000. */
  connectTimeout?: number | string;
  /** The longest silence inside a body or tunnel; 0 for no limit. Default 300000. */
  idleTimeout?: number | string;
  /**
   * Whose `X-Forwarded-*` and `Forwarded` are believed: addresses and ranges, a number of hops, or a function. `true`
   * lets any client choose its address. Default: Express's `trust proxy`, else nobody's.
   */
  trustProxy?: boolean | number | string | string[] | Trust;
  /** Map a `Location` that points into a target back to the public origin and prefix. Default `true`. */
  rewriteRedirects?: boolean;
  rewriteCookies?: RewriteCookiesOptions;
  /** Pass `X-Request-Id` on, or make one, and return it to the client. Default `true`. */
  requestId?: boolean;
  connections?: ConnectionOptions;
  /** Toward targets. Default: the system's trust. */
  tls?: TlsOptions;
  /** Use HTTP/2 toward TLS targets that offer it, or with `'always'` toward every target. Default `false`. */
  http2?: boolean | 'always';
  /** Tunnel WebSocket and other upgrades. The server needs `handleUpgrades`. Default `false`. */
  ws?: boolean;
  /** Turns on breaker, failover, hedging, outlier detection and `least-latency`. A block overrides its part. */
  resilience?: boolean;
  loadBalancing?: LoadBalancingInput;
  circuitBreaker?: Policy<CircuitBreakerOptions>;
  failover?: Policy<FailoverOptions>;
  hedging?: Policy<HedgingOptions>;
  outlierDetection?: Policy<OutlierDetectionOptions>;
  concurrency?: Policy<ConcurrencyOptions>;
  health?: Policy<HealthOptions>;
  accessLog?: Policy<AccessLogOptions>;
  discovery?: DiscoveryOptions;
  serviceToken?: ServiceTokenOptions;
}

const PROXY = '"env", or an http:// or https:// URL with no path, such as "http://127.0.0.1:3128"';
const TRUST =
  'true, false, a number of hops, a function, or addresses and ranges such as "10.0.0.0/8" or "loopback"';
const trustList = z.union([z.string(), z.array(z.string())]).refine(isTrustList, { error: TRUST });

/** Every option but `serviceId`. */
export const serviceFields = {
  targets: targetList.optional(),
  router: callback<CalledRouter>().optional(),
  outboundProxy: z
    .string({ error: PROXY })
    .refine((url) => url === 'env' || parseProxyUrl(url), { error: PROXY })
    .optional(),
  broker: brokerOptions.optional(),
  preserveHostHeader: z.boolean().default(false),
  timeout: milliseconds().default(30_000),
  connectTimeout: milliseconds().default(5000),
  idleTimeout: milliseconds(0).default(300_000),
  trustProxy: z.union([z.boolean(), integer(0), trustList, callback<Trust>()], { error: TRUST }).optional(),
  rewriteRedirects: z.boolean().default(true),
  rewriteCookies: rewriteCookiesOptions,
  requestId: z.boolean().default(true),
  connections: connectionOptions,
  transport: transportOption.optional(),
  httpProxy: httpProxyOptions.optional(),
  tls: tlsOptions.optional(),
  http2: z.literal([true, false, 'always']).default(false),
  ws: z.boolean().default(false),
  resilience: z.boolean().default(false),
  loadBalancing: loadBalancingOptions,
  circuitBreaker: circuitBreakerOptions,
  failover: failoverOptions,
  hedging: hedgingOptions,
  outlierDetection: outlierDetectionOptions,
  concurrency: concurrencyOptions,
  health: healthOptions,
  accessLog: accessLogOptions,
  discovery: discoveryOptions,
  serviceToken: serviceTokenOptions,
  ...policyFields,
} satisfies Record<Exclude<keyof ServiceProxyOptions, 'serviceId'>, z.ZodType>;

export const proxyOptions = block({ serviceId: text(), ...serviceFields });

export type ProxySettings = z.output<typeof proxyOptions>;

export const claimHeadersOf = ({ auth }: ProxySettings): string[] =>
  Object.values(auth?.jwt?.forwardClaims ?? {});
