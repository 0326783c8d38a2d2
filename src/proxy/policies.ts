// Every policy that acts on requests is declared here, and nowhere else in proxy/: its option, and its place in the chain.
import { z } from 'zod';
import type { Stage } from '../core/http/exchange.js';
import { integer, type Policy } from '../core/options/fields.js';
import type { PolicyContext } from '../core/policy/context.js';
import { declare, type Phase } from '../core/policy/declare.js';
import { authOptions, type AuthOptions } from '../policies/auth/options.js';
import { cacheOptions, type CacheOptions } from '../policies/cache/options.js';
import { compressOptions, type CompressOptions } from '../policies/compress/options.js';
import { corsOptions, type CorsOptions } from '../policies/cors/options.js';
import { ipFilterOptions, type IpFilterOptions } from '../policies/ip-filter/options.js';
import { rateLimitOptions, type RateLimitOptions } from '../policies/rate-limit/options.js';
import { pathRewriteOptions, type PathRewriteHook } from '../policies/rewrite/options.js';
import { pathRewriteStage } from '../policies/rewrite/path.js';
import { forwardPrefixStage, keepPrefixStage } from '../policies/rewrite/prefix.js';
import { transformOptions, type TransformOptions } from '../policies/transform/options.js';
import {
  validateOptions,
  type ValidateOptions,
  type ValidateSettings,
} from '../policies/validate/options.js';
import type { Destination } from '../policies/validate/stage.js';

// A policy's code is loaded when a service first turns it on.
const corsModule = () => require('../policies/cors/stage.js') as typeof import('../policies/cors/stage.js');
const ipFilterModule = () =>
  require('../policies/ip-filter/stage.js') as typeof import('../policies/ip-filter/stage.js');
const bodyLimitModule = () =>
  require('../policies/body-limit/stage.js') as typeof import('../policies/body-limit/stage.js');
const userLimitModule = () =>
  require('../policies/rate-limit/by-user.js') as typeof import('../policies/rate-limit/by-user.js');
const rateLimitModule = () =>
  require('../policies/rate-limit/stage.js') as typeof import('../policies/rate-limit/stage.js');
const requestHookModule = () =>
  require('../policies/transform/request.js') as typeof import('../policies/transform/request.js');
const responseHookModule = () =>
  require('../policies/transform/response.js') as typeof import('../policies/transform/response.js');
export const authModule = () =>
  require('../policies/auth/policies.js') as typeof import('../policies/auth/policies.js');
const compressModule = () =>
  require('../policies/compress/stage.js') as typeof import('../policies/compress/stage.js');
const validateModule = () =>
  require('../policies/validate/stage.js') as typeof import('../policies/validate/stage.js');
const cacheModule = () =>
  require('../policies/cache/cache.js') as typeof import('../policies/cache/cache.js');

export interface PolicyOptions {
  compress?: Policy<CompressOptions>;
  cors?: CorsOptions;
  ipFilter?: IpFilterOptions;
  /** A larger request body gets a 413. Default 0, which is no limit. */
  maxBodyBytes?: number;
  rateLimit?: Policy<RateLimitOptions>;
  auth?: AuthOptions;
  transform?: TransformOptions;
  /**
   * Patterns and their replacements, or a function. It sees the mount prefix and the path, and the first match gives
   * the path that is sent. Default: the path below the mount.
   */
  pathRewrite?: Record<string, string> | PathRewriteHook;
  /** `false` sends the whole path, with the mount prefix. Default `true`. */
  stripPrefix?: boolean;
  /** Send the mount prefix as `X-Forwarded-Prefix`, and leave it alone in a `Location`. Default `false`. */
  forwardPrefix?: boolean;
  /** Refuses requests that do not fit an OpenAPI document or a schema. */
  validate?: ValidateOptions | false;
  cache?: Policy<CacheOptions>;
}

/** Within a phase, the policies run in this order. */
const POLICIES = {
  cors: declare(corsOptions, { edge: (settings) => corsModule().corsStage(settings) }),
  compress: declare(compressOptions, {
    edge: (settings, context) => compressModule().compressStage(settings, context),
  }),
  ipFilter: declare(ipFilterOptions, { admit: (settings) => ipFilterModule().ipFilterStage(settings) }),
  maxBodyBytes: declare(integer(0).optional(), { admit: (max) => bodyLimitModule().bodyLimitStage(max) }),
  rateLimit: declare(rateLimitOptions, {
    admit: (settings, context) => rateLimitModule().rateLimitStage(settings, context),
  }),
  auth: declare(authOptions, { admit: (settings, context) => authModule().authStage(settings, context) }),
  transform: declare(transformOptions, {
    request: ({ request }) => request && requestHookModule().requestHookStage(request),
    response: (settings) => responseHookModule().responseHooksStage(settings),
  }),
  pathRewrite: declare(pathRewriteOptions, { request: pathRewriteStage }),
  stripPrefix: {
    schema: z.boolean().default(true),
    // Unlike the others, it has work to do when it is off.
    stage: (phase: Phase, strip: unknown) => (phase === 'request' && !strip ? keepPrefixStage : undefined),
  },
  forwardPrefix: declare(z.boolean().default(false), { request: () => forwardPrefixStage }),
  validate: {
    schema: validateOptions,
    // Last in its phase, and told of the targets, so that it checks what they get.
    stage: (phase: Phase, own: unknown, _context: PolicyContext, service: Destination) =>
      phase === 'request' && own
        ? validateModule().validateStage(own as ValidateSettings, service)
        : undefined,
  },
  cache: declare(cacheOptions, {
    lookup: (settings, context) => cacheModule().cacheStage(settings, context),
  }),
} satisfies Record<keyof PolicyOptions, unknown>;

type Name = keyof typeof POLICIES;
type PolicyFields = { [Key in Name]: (typeof POLICIES)[Key]['schema'] };
type PolicySettings = { [Key in Name]?: z.output<PolicyFields[Key]> };

const NAMES = Object.keys(POLICIES) as Name[];

export const policyFields = Object.fromEntries(
  NAMES.map((name) => [name, POLICIES[name].schema]),
) as PolicyFields;

/** The stages of the policies that are on. */
export function stagesIn(
  phase: Phase,
  settings: PolicySettings & Destination,
  context: PolicyContext,
): (Stage | undefined)[] {
  const { rateLimit, auth } = settings;
  const byUser = phase === 'admit' && rateLimit?.by === 'user' && auth;
  return NAMES.map((name) => {
    // A limit by user has to know what `auth` decides, so the two make one stage.
    if (byUser && name === 'auth') return undefined;
    if (byUser && name === 'rateLimit')
      return userLimitModule().userLimitStage(rateLimit, context, authModule().authStage(auth, context));
    return POLICIES[name].stage(phase, settings[name], context, settings);
  });
}
