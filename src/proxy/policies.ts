// Every policy that acts on requests is declared here, and nowhere else in proxy/: its option, and its place in the chain.
import type { z } from 'zod';
import type { Stage } from '../core/http/exchange.js';
import type { Policy } from '../core/options/fields.js';
import type { PolicyContext } from '../core/policy/context.js';
import { declare, type Phase } from '../core/policy/declare.js';
import { authOptions, type AuthOptions } from '../policies/auth/options.js';
import { cacheOptions, type CacheOptions } from '../policies/cache/options.js';
import { rateLimitOptions, type RateLimitOptions } from '../policies/rate-limit/options.js';
import { rateLimitStage } from '../policies/rate-limit/stage.js';
import { pathRewriteOptions, type PathRewriter } from '../policies/rewrite/options.js';
import { pathRewriteStage } from '../policies/rewrite/path.js';
import { transformOptions, type TransformOptions } from '../policies/transform/options.js';
import { requestHookStage } from '../policies/transform/request.js';
import { responseHooksStage } from '../policies/transform/response.js';

// The larger policies are loaded when a service first turns them on.
export const authModule = () =>
  require('../policies/auth/policies.js') as typeof import('../policies/auth/policies.js');
const cacheModule = () =>
  require('../policies/cache/cache.js') as typeof import('../policies/cache/cache.js');

export interface PolicyOptions {
  rateLimit?: Policy<RateLimitOptions>;
  auth?: AuthOptions;
  transform?: TransformOptions;
  /**
   * Patterns and their replacements, or a function. It sees the mount prefix and the path, and the first match gives
   * the path that is sent. Default: the path below the mount.
   */
  pathRewrite?: Record<string, string> | PathRewriter;
  cache?: Policy<CacheOptions>;
}

/** Within a phase, the policies run in this order. */
const POLICIES = {
  rateLimit: declare(rateLimitOptions, { admit: rateLimitStage }),
  auth: declare(authOptions, { admit: (settings, context) => authModule().authStage(settings, context) }),
  transform: declare(transformOptions, {
    request: ({ request }) => request && requestHookStage(request),
    response: responseHooksStage,
  }),
  pathRewrite: declare(pathRewriteOptions, { request: pathRewriteStage }),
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
  settings: PolicySettings,
  context: PolicyContext,
): (Stage | undefined)[] {
  return NAMES.map((name) => POLICIES[name].stage(phase, settings[name], context));
}
