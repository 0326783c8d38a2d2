// What follows from the policies that routes set for themselves.
import { createHash } from 'node:crypto';
import { mergeOptions } from '../../core/options/merge.js';
import { corsOptions, type CorsSettings } from '../../policies/cors/options.js';
import { hasGuard } from '../../proxy/overrides.js';
import type { RouteSettings } from './options.js';

export const servicesOf = ({ service, split }: RouteSettings): string[] =>
  service === undefined ? Object.keys(split ?? {}) : [service];

export const isGuarded = ({ policies }: RouteSettings): boolean =>
  policies !== undefined && hasGuard(policies);

/** The services that some route guards. `byName` would be a way round that route. */
export const guardedServices = (routes: readonly RouteSettings[]): Set<string> =>
  new Set(routes.filter(isGuarded).flatMap(servicesOf));

/** Stands for what the route does to a request. A route that does nothing has none, and shares the usual entries. */
export function partitionKey({ id, requestHeaders, middleware }: RouteSettings): string | undefined {
  if (!requestHeaders && middleware.length === 0) return undefined;
  const changes = JSON.stringify([requestHeaders, middleware.length > 0 && id]);
  return createHash('sha256').update(changes).digest('base64url');
}

/** The `cors` of each service behind the route. There is none unless they all have one, and so answer preflights. */
export function corsOf(
  route: RouteSettings,
  services: ReadonlyMap<string, { cors?: unknown }>,
): CorsSettings[] | undefined {
  const all = servicesOf(route).map(
    (id) => mergeOptions({ cors: services.get(id)?.cors }, { cors: route.policies?.cors }).cors,
  );
  return all.length > 0 && all.every(Boolean) ? all.map((cors) => corsOptions.parse(cors)!) : undefined;
}
