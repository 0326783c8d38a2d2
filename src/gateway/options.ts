import { z } from 'zod';
import { block, integer, milliseconds, text } from '../core/options/fields.js';
import { serviceFields, type ServiceProxyOptions } from '../proxy/options.js';
import { registrationApiOptions, type RegistrationApiOptions } from '../registry/registration/options.js';
import { redisUrl, sentinelOptions, type RedisSentinelOptions } from '../stores/redis-options.js';
import { tlsOptions, type TlsOptions } from '../core/options/tls.js';
import { routeOptions, routePath, type RouteConfig } from './routing/options.js';
import { adminOptions, listenOptions, type AdminConfig, type ListenConfig } from './server/options.js';

/** A proxy's options. In the gateway `ws` is on by default, and TLS material can come from files. */
export interface ServiceConfig extends Omit<ServiceProxyOptions, 'serviceId' | 'tls'> {
  tls?: TlsOptions & { caFile?: string; certFile?: string; keyFile?: string };
}

export interface ShutdownConfig {
  /** How long to serve on after `/ready` has turned to 503, so that a balancer can notice. Default 0. */
  delay?: number | string;
  /** How long requests and tunnels then get to finish before they are cut. Default 30000. */
  timeout?: number | string;
}

/** A time is a number of milliseconds, or text such as `'5s'`. */
export interface GatewayConfig {
  /** The version of this format. Default 1. */
  version?: 1;
  /** For editors. */
  $schema?: string;
  /** A number is a port. */
  listen?: number | ListenConfig | (number | ListenConfig)[];
  /** A second port, for metrics, health and the status page. Default: none. */
  admin?: boolean | AdminConfig;
  /** How many processes serve, under the `breakwater` command. `'auto'` is one for each core. Default 1. */
  workers?: number | 'auto';
  shutdown?: ShutdownConfig;
  /** Logs every request, also those that reach no service. Default `false`. */
  accessLog?: ServiceProxyOptions['accessLog'];
  /** A `redis://` or `rediss://` URL, or Sentinels: the store of every cache, rate limit and registration. Gateways
   * share state when their `prefix` is the same, by default `breakwater:`. */
  redis?: string | { url: string; prefix?: string } | (RedisSentinelOptions & { prefix?: string });
  /** Modules, or folders of them. Their code runs with the gateway's rights. */
  plugins?: string[];
  /** Options for every service. A service's own block is laid over the default one. */
  defaults?: ServiceConfig;
  services?: Record<string, ServiceConfig>;
  /** Lets services announce themselves, at `path` of the listener: by default `/_registry`. */
  registration?: RegistrationApiOptions & { path?: string };
  routes?: RouteConfig[];
}

export const targetTls = block({
  ...tlsOptions.shape,
  caFile: text().optional(),
  certFile: text().optional(),
  keyFile: text().optional(),
});

const serviceConfig = block({
  ...serviceFields,
  ws: z.boolean().default(true),
  tls: targetTls.optional(),
});

type RedisSettings = Exclude<GatewayConfig['redis'], string | undefined>;

// One block for both forms, so that a mistake is reported at its key and not against the other form.
const redisBlock = block({
  url: redisUrl.optional(),
  ...sentinelOptions.partial().shape,
  prefix: text().optional(),
}).refine(
  ({ url, ...rest }) =>
    url === undefined
      ? rest.sentinels && rest.name
      : Object.entries(rest).every(([key, value]) => key === 'prefix' || value === undefined),
  { error: 'either "url", which holds its own password and database, or "sentinels" and "name" in it' },
);

export const MAX_WORKERS = 256;

export const gatewayFields = {
  version: z.literal(1, { error: '1; a higher version needs a newer Breakwater' }).optional(),
  $schema: z.string().optional(),
  listen: listenOptions,
  admin: adminOptions.optional(),
  workers: z
    .union([integer(1, MAX_WORKERS), z.literal('auto')], {
      error: `a whole number from 1 to ${MAX_WORKERS}, or "auto"`,
    })
    .default(1),
  shutdown: block({ delay: milliseconds(0).default(0), timeout: milliseconds(0).default(30_000) }).prefault(
    {},
  ),
  accessLog: serviceFields.accessLog,
  redis: z
    .union([redisUrl, redisBlock], {
      error:
        'a URL such as "redis://127.0.0.1:6379" with its password percent-encoded, or { url, prefix }, or { sentinels, name }',
    })
    .transform((given) => (typeof given === 'string' ? { url: given } : given) as RedisSettings)
    .optional(),
  plugins: z.array(text()).default([]),
  defaults: serviceConfig.optional(),
  services: z.record(text(), serviceConfig).default({}),
  registration: block({ path: routePath.default('/_registry'), ...registrationApiOptions.shape }).optional(),
  routes: z.array(routeOptions).default([]),
} satisfies Record<keyof GatewayConfig, z.ZodType>;

export const gatewayOptions = block(gatewayFields);

export type GatewaySettings = z.output<typeof gatewayOptions>;
