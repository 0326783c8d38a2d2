// What follows from the policies that routes set for themselves.
import { createHash } from 'node:crypto';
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

/** Whether every service behind the route answers preflights. */
export function hasCors(route: RouteSettings, services: ReadonlyMap<string, { cors?: unknown }>): boolean {
  const ids = servicesOf(route);
  return ids.length > 0 && ids.every((id) => route.policies?.cors ?? services.get(id)?.cors);
}
