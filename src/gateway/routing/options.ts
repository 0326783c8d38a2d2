import { METHODS, type IncomingMessage, type ServerResponse } from 'node:http';
import { z } from 'zod';
import { batchOptions, type BatchOptions } from '../../registry/batch/options.js';
import { HOP_BY_HOP } from '../../core/http/headers.js';
import type { NextFunction } from '../../core/http/request.js';
import {
  block,
  callback,
  headerMap,
  headerName,
  integer,
  milliseconds,
  number,
  text,
  token,
  type Hook,
} from '../../core/options/fields.js';
import { redirectOptions, respondFields, type RedirectConfig, type RespondConfig } from './answer-options.js';
import { overrideFields, type ProxyOverrides } from '../../proxy/overrides.js';
import { parsePattern } from './pattern.js';

/** Names an export of a plugin as `file.export`. It can stand wherever an option takes a function. */
export interface PluginReference {
  plugin: string;
}

/** As Connect's. It may be async. */
export type GatewayMiddleware = Hook<
  [req: IncomingMessage, res: ServerResponse, next: NextFunction],
  unknown
>;

export interface HeaderRules {
  /** `{name}` in a value stands for the path's `:name`, as it was sent. */
  set?: Record<string, string>;
  remove?: string[];
}

export interface MirrorConfig {
  service: string;
  /** The share of requests to copy, from 0 to 1. Default 1. */
  sample?: number;
  /** Default GET, HEAD and OPTIONS. Any other is carried out twice, so the mirror must touch nothing real. */
  methods?: string[];
  /** A request with a larger body is not copied. Default 1 MiB. */
  maxBodyBytes?: number;
  /** While this many copies are under way, no more are made. Default 100. */
  maxInFlight?: number;
}

export interface StaticConfig {
  root: string;
  /** The file that a folder stands for. Default `index.html`. */
  index?: string | false;
  /** A file below `root` for page requests that find none, as a single-page app needs. Default: none. */
  fallback?: string;
  /** How long browsers may keep a file, in milliseconds. Default 0. */
  maxAge?: number | string;
  /** Send `FILE.br`, `FILE.zst` or `FILE.gz` in place of `FILE` to clients that take it. Default `false`. */
  precompressed?: boolean;
  /** Folders below `root` whose files have a hash in their names. Browsers keep those for a year. Default: none. */
  immutable?: string[];
}

/** A route has exactly one of `service`, `split`, `static`, `byName`, `batch`, `redirect` and `respond`. */
export interface RouteConfig extends ProxyOverrides {
  /** A prefix of whole segments. It may have `:params` or `{params}`, and end in `/*`. Default `/`. */
  path?: string;
  /** Match the path itself and nothing below it. Default `false`. */
  exact?: boolean;
  /** Names such as `example.com` or `*.example.com`. Default: any. */
  host?: string | string[];
  /** GET includes HEAD. Default: any. */
  methods?: string[];
  /** Values that headers must have; or whether they must be there at all. A client can send any header. */
  headers?: Record<string, string | { present: boolean }>;
  /** The same for query parameters, decoded. The first of a name counts. */
  query?: Record<string, string | { present: boolean }>;
  /** The same for cookies. The first of a name counts. */
  cookies?: Record<string, string | { present: boolean }>;
  /** Take what `path` matched off the path that is sent. Default `true`. */
  stripPrefix?: boolean;
  requestHeaders?: HeaderRules;
  responseHeaders?: HeaderRules;
  middleware?: (GatewayMiddleware | PluginReference)[];
  service?: string;
  /** Weights by service. */
  split?: Record<string, number>;
  /** Keep each client on one side of `split` by a cookie, and pass over a side that is down. Default `false`. */
  stickySplit?: boolean;
  /** Give the share of a side that is down to the others. Default: as `stickySplit`. */
  splitFailover?: boolean;
  /** A service that gets a copy of requests. Its answers are thrown away. */
  mirror?: string | MirrorConfig;
  /** A folder to serve. */
  static?: string | StaticConfig;
  /** Serves `<path>/<service>/...` for the services that announced themselves, or for all. */
  byName?: 'announced' | 'all';
  /** Makes several calls for one `POST { script, data }`. */
  batch?: BatchOptions;
  /** Sends the client elsewhere. */
  redirect?: string | RedirectConfig;
  /** A fixed answer. */
  respond?: RespondConfig;
}

const PATH = 'a path such as "/api/users", "/users/:id" or "/files/*", with no query and no dot segments';
const HOST = 'a host name such as "example.com" or "*.example.com", with no port';
const METHOD = 'an HTTP method such as "GET"';
const OWN = 'a header other than Content-Length and those that describe the connection';

const hostName = z
  .string({ error: HOST })
  .regex(/^((\*\.)?[\w-]+(\.[\w-]+)*|\[[\da-fA-F:.]+\])$/, { error: HOST });

const methods = z
  .array(
    z
      .string({ error: METHOD })
      .refine((name) => METHODS.includes(name.toUpperCase()), { error: METHOD })
      .transform((name) => name.toUpperCase()),
  )
  .min(1);

const ruledHeader = headerName().refine(
  (name) => !HOP_BY_HOP.has(name.toLowerCase()) && name.toLowerCase() !== 'content-length',
  { error: OWN },
);

// Header values are bytes, and nothing says how other characters would be encoded.
const ASCII = 'ASCII text on one line, with any other character percent-encoded';
const headerValue = z.string({ error: ASCII }).regex(/^[\t -~]*$/, { error: ASCII });

const headerRules = block({
  set: z.record(ruledHeader, headerValue).pipe(headerMap()).default({}),
  remove: z.array(ruledHeader.transform((name) => name.toLowerCase())).default([]),
});

const mirror = block({
  service: text(),
  sample: number(0, 1).default(1),
  methods: methods.default(['GET', 'HEAD', 'OPTIONS']),
  maxBodyBytes: integer(0, 2 ** 30).default(2 ** 20),
  maxInFlight: integer(1).default(100),
});

const folder = block({
  root: text(),
  index: z.union([text(), z.literal(false)], { error: 'a file name, or false' }).default('index.html'),
  fallback: text().optional(),
  maxAge: milliseconds(0, 365 * 86_400_000).default(0),
  precompressed: z.boolean().default(false),
  immutable: z.array(text()).default([]),
});

const respond = block({ ...respondFields, headers: headerRules.shape.set });

const wanted = (value: z.ZodString, what: string) =>
  z.union([value, block({ present: z.boolean() })], { error: `${what}, or { present: true }` });

export const routePath = z
  .string({ error: PATH })
  .refine((path) => parsePattern(path) !== undefined, { error: PATH });

export const routeOptions = block({
  path: routePath.default('/'),
  exact: z.boolean().default(false),
  host: z
    .union([hostName, z.array(hostName).min(1)], { error: `${HOST}, or a list of them` })
    .transform((hosts) => [...new Set([hosts].flat().map((host) => host.toLowerCase()))])
    .optional(),
  methods: methods.optional(),
  headers: z.record(headerName(), wanted(headerValue, ASCII)).default({}),
  query: z.record(text(), wanted(z.string(), 'text')).optional(),
  cookies: z.record(token('a cookie name'), wanted(headerValue, ASCII)).optional(),
  stripPrefix: z.boolean().default(true),
  requestHeaders: headerRules.optional(),
  responseHeaders: headerRules.optional(),
  middleware: z.array(callback<GatewayMiddleware>()).default([]),
  service: text().optional(),
  split: z.record(text(), number(0, 1_000_000)).optional(),
  stickySplit: z.boolean().default(false),
  splitFailover: z.boolean().optional(),
  mirror: z
    .union([text(), mirror], { error: "a service's name, or an object" })
    .transform((given) => (typeof given === 'string' ? mirror.parse({ service: given }) : given))
    .optional(),
  static: z
    .union([text(), folder], { error: 'a folder, or an object' })
    .transform((given) => (typeof given === 'string' ? folder.parse({ root: given }) : given))
    .optional(),
  byName: z.enum(['announced', 'all']).optional(),
  batch: batchOptions.optional(),
  redirect: redirectOptions.optional(),
  respond: respond.optional(),
  ...overrideFields,
} satisfies Record<keyof RouteConfig, z.ZodType>);

export type RouteSettings = Omit<z.output<typeof routeOptions>, keyof ProxyOverrides> & {
  /** Stays the same across reloads and gateways, while the route matches the same requests. */
  id?: string;
  /** The policies that the route sets for itself, as written. */
  policies?: Record<string, unknown> | undefined;
};
export type HeaderRuleSettings = z.output<typeof headerRules>;
export type RespondSettings = z.output<typeof respond>;
export type MirrorSettings = z.output<typeof mirror>;
export type StaticSettings = z.output<typeof folder>;
