// Builds the handler for a validated route, with only the steps that the route uses.
import type { Admit } from '../../registry/batch/calls.js';
import { errorReply } from '../../core/http/errors.js';
import type { Middleware } from '../../core/http/request.js';
import { foldName } from '../../policies/auth/spellings.js';
import { markPartition } from '../../policies/cache/partition.js';
import { serve as serveThrough } from '../../proxy/entrances/http.js';
import type { ServiceProxyOptions } from '../../proxy/options.js';
import { compileTrust } from '../../proxy/trust.js';
import { serviceRouter } from '../../registry/middleware.js';
import type { Registry } from '../../registry/registry.js';
import { redirectTo, respondWith } from './answers.js';
import { applyRequestRules, applyResponseRules } from './header-rules.js';
import { liveness } from './liveness.js';
import { withMiddleware } from './middleware.js';
import { Mirror } from './mirror.js';
import type { RouteSettings } from './options.js';
import { corsOf, partitionKey } from './policies.js';
import type { Route } from './router.js';
import { placeByCookie } from './split-cookie.js';
import { splitBetween } from './split.js';
import { serveFolder } from './static.js';
import type { Unproxied } from './unproxied.js';

export interface RouteContext extends Unproxied {
  registry: Registry;
  defaults: Partial<ServiceProxyOptions>;
  services: ReadonlyMap<string, Partial<ServiceProxyOptions>>;
  /** Whether the service is in the registry without coming from a config. */
  isAnnounced(serviceId: string): boolean;
  /** The services that have a route with guards of its own. */
  guarded: ReadonlySet<string>;
  copies: Set<AbortController>;
}

export function buildRoute(settings: RouteSettings, context: RouteContext, admit: Admit | undefined): Route {
  const cors = corsOf(settings, context.services);
  return { ...routeTo(settings, destination(settings, context, admit), context), cors };
}

/** The route's rules and middleware, in front of `last`. */
export function routeTo(settings: RouteSettings, last: Middleware, own: Unproxied): Route {
  const { stripPrefix, requestHeaders, responseHeaders, middleware } = settings;
  const serve = withMiddleware(middleware, last, own);
  const partition = partitionKey(settings);
  return {
    stripPrefix,
    serve(req, res, params) {
      if (partition) markPartition(req, partition);
      if (requestHeaders) applyRequestRules(requestHeaders, req, params);
      if (responseHeaders) applyResponseRules(responseHeaders, res, params);
      serve(req, res);
    },
  };
}

function destination(settings: RouteSettings, context: RouteContext, admit: Admit | undefined): Middleware {
  const { registry, services, wrap, copies } = context;
  if (settings.static) return wrap(serveFolder(settings.static));
  if (settings.redirect) return wrap(redirectTo(settings.redirect, settings));
  if (settings.respond) return wrap(respondWith(settings.respond));
  if (settings.batch) return wrap(registry.routedBatch(settings.batch, admit));
  if (settings.byName) return byName(settings.byName === 'all', context);

  const { mirror: copy, split } = settings;
  const mirror =
    copy && new Mirror(copy, registry.getProxy(copy.service), services.get(copy.service)!, copies);
  const service = (id: string): Middleware => {
    const proxy = registry.getProxy(id);
    const endpoint = settings.policies && registry.routeEndpoint(id, settings.id!);
    const handler: Middleware = endpoint ? (req, res) => serveThrough(endpoint(), req, res) : proxy;
    return mirror?.around(proxy, handler, unverifiedClaims(copy!.service, id, registry)) ?? handler;
  };
  if (!split) return service(settings.service!);
  const { stickySplit, splitFailover = stickySplit } = settings;
  const sides = Object.entries(split).map(([id, weight]) => ({
    id,
    weight,
    serve: service(id),
    isUp: splitFailover ? liveness(registry.getProxy(id)) : undefined,
  }));
  const trust = compileTrust(services.get(sides[0]!.id)!.trustProxy ?? false);
  return splitBetween(sides, stickySplit ? placeByCookie(Object.keys(split), trust) : undefined);
}

/** The headers that a mirror takes for claims, and that the real service leaves as the client sent them. */
function unverifiedClaims(mirror: string, real: string, registry: Registry): string[] {
  const checked = registry.claimHeaders(real).map(foldName);
  return registry.claimHeaders(mirror).filter((name) => !checked.includes(foldName(name)));
}

export function servesByName(
  all: boolean,
  id: string,
  { services, isAnnounced, guarded }: RouteContext,
): boolean {
  return (all && services.has(id) && !guarded.has(id)) || isAnnounced(id);
}

function byName(all: boolean, context: RouteContext): Middleware {
  const { registry, refuse } = context;
  const router = serviceRouter((id) =>
    registry.has(id) && servesByName(all, id, context) ? registry.getProxy(id) : undefined,
  );
  return (req, res) => router(req, res, () => refuse(req, res, errorReply('not_found')));
}
