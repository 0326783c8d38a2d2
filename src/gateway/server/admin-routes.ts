// Routes as operators see them. Only what is named here is shown, so a new option cannot leak a secret.
import type { RouteSummary } from '../../registry/status-page/gateway-view.js';
import type { RouteSettings } from '../routing/options.js';

/** The value that a route asks of a header, parameter or cookie can be a key, so only the names are given. */
function names(conditions: object = {}): string[] | undefined {
  const found = Object.keys(conditions);
  return found.length > 0 ? found : undefined;
}

const isOff = (policy: unknown): boolean =>
  policy === false || (policy as { enabled?: unknown } | null)?.enabled === false;

export function describeRoute(route: RouteSettings): RouteSummary {
  const { path, exact, host, methods, stripPrefix, service, split, byName, redirect, respond } = route;
  const own = Object.entries(route.policies ?? {});
  return {
    path,
    exact,
    host,
    methods,
    headers: names(route.headers),
    query: names(route.query),
    cookies: names(route.cookies),
    stripPrefix,
    service,
    split,
    stickySplit: route.stickySplit || undefined,
    splitFailover: route.splitFailover || undefined,
    mirror: route.mirror && { service: route.mirror.service, sample: route.mirror.sample },
    static: route.static && true,
    byName,
    batch: route.batch && true,
    redirect: redirect && {
      to: redirect.to.replace(/[?#].*/s, '').replace(/\/\/[^/]*@/, '//'),
      status: redirect.status,
    },
    respond: respond && { status: respond.status },
    policies: Object.fromEntries(own.map(([name, policy]) => [name, !isOff(policy)])),
  };
}
