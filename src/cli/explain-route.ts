// What `explain` says of the route that won: its destination, its policies and the URLs that targets would get.
import { asGatewayError } from '../core/http/errors.js';
import type { Exchange } from '../core/http/exchange.js';
import { locate } from '../core/http/request.js';
import { isPlainObject } from '../core/options/plain.js';
import type { Plan } from '../gateway/plan/plan.js';
import { redirectLocation } from '../gateway/routing/answers.js';
import type { RouteSettings } from '../gateway/routing/options.js';
import { guardedServices } from '../gateway/routing/policies.js';
import type { RoutedRequest } from '../gateway/routing/router.js';
import { pathRewriteStage } from '../policies/rewrite/path.js';
import type { ProxySettings } from '../proxy/options.js';
import { OVERRIDABLE, parseOverridden } from '../proxy/overrides.js';
import { serviceRouter } from '../registry/middleware.js';
import { parseBrokerUrl, parseHttpTarget } from '../upstream/targets/address.js';

type Say = (label: string, text: string) => void;

const POLICIES = [
  ...OVERRIDABLE,
  'transform',
  'concurrency',
  'circuitBreaker',
  'outlierDetection',
  'health',
  'serviceToken',
];

/** The only options whose text is shown. Any other may hold a secret, so a new one is hidden until it is listed. */
const PUBLIC_TEXT = new Set(
  'by origins methods allow deny algorithms issuer audience roles types'.split(' '),
);

export function describeRoute(route: RouteSettings, plan: Plan, req: RoutedRequest, say: Say): void {
  const { redirect, respond, split, service, middleware, mirror } = route;
  for (const [name, value] of Object.entries(req.params ?? {}))
    say('Parameter', `${name} = ${JSON.stringify(value)}`);
  for (const key of ['requestHeaders', 'responseHeaders'] as const) {
    for (const name of Object.keys(route[key]?.set ?? {})) say('Rule', `${key} sets ${name}`);
    for (const name of route[key]?.remove ?? []) say('Rule', `${key} removes ${name}`);
  }
  if (middleware.length > 0) say('Note', "the route's middleware may change or answer the request");
  if (mirror) say('Mirror', `${mirror.service}, for ${mirror.methods.join(', ')}`);

  const own = route.policies ?? {};
  const describe = (id: string, note = ''): void => {
    say('Service', id + note);
    const given = plan.services.get(id) ?? {
      ...plan.defaults,
      targets: undefined,
      discovery: { type: 'registry' },
    };
    const settings = parseOverridden({ ...given, serviceId: id }, own);
    describePolicies(settings, own, say);
    for (const url of upstreams(settings, req)) say('Upstream', url);
  };
  if (service !== undefined) return describe(service);
  if (route.byName) return describeByName(route.byName === 'all', plan, req, describe, say);
  if (split) {
    const total = Object.values(split).reduce((sum, weight) => sum + weight);
    const unit = route.stickySplit ? 'clients' : 'requests';
    for (const [id, weight] of Object.entries(split))
      describe(id, `, for ${Number(((100 * weight) / total).toPrecision(4))}% of ${unit}`);
    return;
  }
  if (redirect) say('Answer', `${redirect.status} to ${redirectLocation(redirect, route)(req)}`);
  else if (respond) say('Answer', `${respond.status}, from "respond"`);
  else if (route.static) say('Answer', `the file ${locate(req).path || '/'} below ${route.static.root}`);
  else say('Answer', 'a batch, whose calls are each held to their own routes');
}

function describeByName(
  all: boolean,
  plan: Plan,
  req: RoutedRequest,
  describe: (id: string, note?: string) => void,
  say: Say,
): void {
  const find = (id: string) => {
    if (guardedServices(plan.routes).has(id)) return undefined;
    if (plan.services.has(id)) return all ? () => describe(id) : undefined;
    return plan.registration && id ? () => describe(id, ', if it has announced itself') : undefined;
  };
  // The response is not touched when there is a `next`.
  serviceRouter(find)(req, undefined as never, () =>
    say('Answer', '404, since the route serves no service of that name'),
  );
}

function describePolicies(settings: object, own: object, say: Say): void {
  const values = new Map<string, unknown>(Object.entries(settings));
  for (const name of POLICIES) {
    const value = values.get(name);
    if (value) say('Policy', `${name}${name in own ? ' (route)' : ''}: ${show(value, name)}`);
    else if (name in own) say('Policy', `${name} (route): off`);
  }
}

function show(value: unknown, name: string, depth = 0): string {
  if (typeof value === 'boolean' || (typeof value === 'number' && depth < 2)) return String(value);
  if (typeof value === 'function') return 'a function';
  const items: unknown[] = [value].flat();
  const isPublic = (item: unknown): boolean =>
    typeof item === 'number' || (typeof item === 'string' && PUBLIC_TEXT.has(name) && !item.includes('@'));
  if (depth < 3 && items.every(isPublic))
    return Array.isArray(value) ? `[${items.join(', ')}]` : String(value);
  // Deeper blocks may have secrets for keys, as `apiKeys` can.
  if (!isPlainObject(value) || (depth > 0 && name !== 'jwt')) return '(not shown)';
  const parts = Object.entries(value)
    .filter(([key, item]) => item !== undefined && key !== 'enabled')
    .map(([key, item]) => `${key}: ${show(item, key, depth + 1)}`);
  return parts.length > 0 ? `{ ${parts.join(', ')} }` : 'on';
}

function upstreams(settings: ProxySettings, req: RoutedRequest): string[] {
  const { targets = [], failover, discovery, router } = settings;
  let sent: { path: string; query: string };
  try {
    sent = sentPath(settings, req);
  } catch (error) {
    return [`none: ${asGatewayError(error).message}`];
  }
  const at = (origin: string, basePath = ''): string => origin + (basePath + sent.path || '/') + sent.query;
  const urlAt = (target: string | { url: string }): string => {
    const url = typeof target === 'string' ? target : target.url;
    const address = parseHttpTarget(url);
    if (!address) return `${at('')} through ${parseBrokerUrl(url)!.label}`;
    return at(address.socketPath ? `http://unix:${address.socketPath}:` : address.origin, address.basePath);
  };
  return [
    ...(router ? [at('<the target that "router" picks>')] : []),
    ...(discovery ? [at('<a target from discovery>')] : []),
    ...targets.map(urlAt),
    ...(failover?.failoverTargets ?? []).map((target) => `${urlAt(target)} (backup)`),
  ];
}

function sentPath(
  { pathRewrite, stripPrefix }: ProxySettings,
  req: RoutedRequest,
): { path: string; query: string } {
  const { prefix, path, query } = locate(req);
  if (typeof pathRewrite === 'function') return { path: '/<what "pathRewrite" returns>', query };
  // The stage reads no more than this of a GET.
  const exchange = { method: 'GET', prefix, path, query } as Exchange;
  if (pathRewrite) void pathRewriteStage(pathRewrite)(() => undefined as never)(exchange);
  // A rule may add a key to the query.
  const added = exchange.query.slice(0, exchange.query.length - query.length);
  return {
    path: exchange.rewrittenPath ?? (stripPrefix ? path : prefix + path),
    query: added.replace(/=[^&]*/g, '=...') + exchange.query.slice(added.length),
  };
}
