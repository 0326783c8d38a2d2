// Routes as operators see them. Only what is named here is shown, so a new option cannot leak a secret.
import type { RouteSummary } from '../../registry/status-page/gateway-view.js';
import type { RouteSettings } from '../routing/options.js';

const POLICIES = [
  'auth',
  'rateLimit',
  'cache',
  'timeout',
  'failover',
  'hedging',
  'cors',
  'compress',
  'validate',
  'ipFilter',
  'maxBodyBytes',
] as const;

type Shown = RouteSettings &
  Partial<Record<(typeof POLICIES)[number], unknown>> & {
    query?: object;
    cookies?: object;
    stickySplit?: boolean;
    redirect?: { to: string; status: number };
    respond?: { status: number };
  };

/** The value that a route asks of a header, parameter or cookie can be a key, so only the names are given. */
function names(conditions: object = {}): string[] | undefined {
  const found = Object.keys(conditions);
  return found.length > 0 ? found : undefined;
}

const isOff = (policy: unknown): boolean =>
  policy === false || (policy as { enabled?: unknown } | null)?.enabled === false;

export function describeRoute(route: Shown): RouteSummary {
  const { path, exact, host, methods, stripPrefix, service, split, byName, redirect, respond } = route;
  const own = POLICIES.filter((name) => route[name] !== undefined);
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
    mirror: route.mirror && { service: route.mirror.service, sample: route.mirror.sample },
    static: route.static && true,
    byName,
    batch: route.batch && true,
    redirect: redirect && {
      to: redirect.to.replace(/[?#].*/s, '').replace(/\/\/[^/]*@/, '//'),
      status: redirect.status,
    },
    respond: respond && { status: respond.status },
    policies: Object.fromEntries(own.map((name) => [name, !isOff(route[name])])),
  };
}
