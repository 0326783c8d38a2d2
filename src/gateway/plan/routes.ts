import { join } from 'node:path';
import { z } from 'zod';
import { nearest } from '../../core/options/nearest.js';
import { isPlainObject } from '../../core/options/plain.js';
import { isBodiless, PLACEHOLDER } from '../routing/answers.js';
import { conditionsOf } from '../routing/conditions.js';
import { routeOptions, type RouteSettings } from '../routing/options.js';
import { parsePattern } from '../routing/pattern.js';
import type { Findings, Path } from './findings.js';
import { planPolicies, routeId, warnOfHiddenServices, withoutPolicies } from './route-policies.js';
import type { Options, ServicePlan } from './services.js';

const KINDS = ['service', 'split', 'static', 'byName', 'batch', 'redirect', 'respond'];

export function planRoutes(
  given: unknown,
  { services }: ServicePlan,
  registrationPath: string | undefined,
  findings: Findings,
): RouteSettings[] {
  const taken = new Map<string, string>();
  if (registrationPath !== undefined)
    taken.set(conditionKeys(routeOptions.parse({ path: registrationPath }))[0]!, '"registration"');
  const list = findings.check(['routes'], z.array(z.unknown()).default([]), given) ?? [];
  const routes = list.flatMap((item, index): RouteSettings[] => {
    const path = ['routes', index];
    const route: RouteSettings | undefined = findings.check(
      path,
      routeOptions,
      isPlainObject(item) ? withoutPolicies(item) : item,
    );
    if (!isPlainObject(item)) return [];
    checkDestination(item, path, services, registrationPath !== undefined, findings);
    checkParts(route ?? validPart(item), path, services, findings);
    const policies = planPolicies(item, route ?? validPart(item), path, services, findings);
    if (!route) return [];
    const keys = conditionKeys(route);
    Object.assign(route, { id: routeId(keys), policies });
    const earlier = keys.map((key) => taken.get(key));
    if (earlier.every((other) => other !== undefined))
      findings.add(path, `never matches, because ${earlier[0]} takes the same requests; remove one`);
    for (const key of keys) if (!taken.has(key)) taken.set(key, `routes[${index}]`);
    return [
      route.static
        ? { ...route, static: { ...route.static, root: findings.resolve(route.static.root) } }
        : route,
    ];
  });
  warnOfHiddenServices(routes, findings);
  return routes;
}

/** The route without its wrong options, so that the others can still be checked. */
function validPart(route: Options): RouteSettings {
  const valid = Object.entries(route).filter(
    ([name, value]) => routeOptions.safeParse({ [name]: value }).success,
  );
  return routeOptions.parse(Object.fromEntries(valid));
}

/** Takes the unvalidated route, so that these problems are reported together with any others. */
function checkDestination(
  route: Options,
  path: Path,
  services: Map<string, Options>,
  announcing: boolean,
  findings: Findings,
): void {
  const kinds = KINDS.filter((kind) => route[kind] !== undefined);
  const misspelt = Object.keys(route).some((key) => !(key in routeOptions.shape) && nearest(key, KINDS));
  if (kinds.length > 1 || (kinds.length === 0 && !misspelt))
    findings.add(path, `has ${kinds.join(' and ') || 'no destination'}; expected one of ${KINDS.join(', ')}`);

  const mustExist = (id: unknown, ...steps: Path): void => {
    if (typeof id !== 'string' || services.has(id)) return;
    const guess = findings.guessService(id, services);
    const twin =
      guess?.normalize() === id.normalize() ? ' It differs only in how its accents are encoded.' : '';
    const remedy = guess ? `; did you mean "${guess}"?${twin}` : '';
    findings.expected([...path, ...steps], id, `a name from "services"${remedy}`);
  };
  const { service, split, mirror, batch } = route;
  // A batch may also name services that will announce themselves.
  if (!announcing && isPlainObject(batch) && Array.isArray(batch.services))
    batch.services.forEach((id, index) => mustExist(id, 'batch', 'services', index));
  mustExist(service, 'service');
  if (isPlainObject(split)) for (const id of Object.keys(split)) mustExist(id, 'split', id);
  if (isPlainObject(mirror)) mustExist(mirror.service, 'mirror', 'service');
  else mustExist(mirror, 'mirror');
}

function checkParts(
  route: RouteSettings,
  path: Path,
  services: Map<string, Options>,
  findings: Findings,
): void {
  const { service, split, mirror, exact, requestHeaders } = route;
  const add = (steps: Path, message: string): void => findings.add([...path, ...steps], message);
  const ids = service === undefined ? Object.keys(split ?? {}) : [service];
  if (split && !Object.values(split).some((weight) => weight > 0))
    add(['split'], 'expected a service with a weight above 0');
  if (mirror && (route.static ?? route.byName ?? route.batch ?? route.redirect ?? route.respond))
    add(['mirror'], 'needs "service" or "split" beside it');
  if (mirror && ids.includes(mirror.service))
    add(['mirror'], 'would send requests to the same service twice; name another');
  if (exact && parsePattern(route.path)!.wildcard) add(['exact'], 'cannot go with a path that ends in "*"');
  if (!route.stripPrefix && route.byName) add(['stripPrefix'], 'cannot be false with "byName"');
  if (requestHeaders?.set.host && ids.some((id) => services.get(id)?.preserveHostHeader !== true))
    add(['requestHeaders', 'set'], 'Host is sent only if the service has "preserveHostHeader: true"');
  for (const key of ['stickySplit', 'splitFailover'] as const)
    if (route[key] && !split) add([key], 'needs "split" beside it');
  for (const [whole, name] of route.redirect?.to.matchAll(PLACEHOLDER) ?? []) {
    if (name !== '*' && !parsePattern(route.path)!.params.has(name!))
      add(['redirect'], `has ${whole}, but "path" has no such parameter`);
  }
  if (route.respond?.body && isBodiless(route.respond.status))
    add(['respond', 'body'], `cannot go with status ${route.respond.status}`);
  if (!route.static) return;
  const { root, fallback } = route.static;
  if (!findings.stat(root)?.isDirectory())
    findings.expected([...path, 'static'], root, 'a folder that exists');
  else if (fallback && !findings.stat(join(root, fallback))?.isFile())
    findings.expected([...path, 'static', 'fallback'], fallback, 'a file below "root"');
}

/** One for each host and method that the route takes. */
function conditionKeys(route: RouteSettings): string[] {
  const { path, exact, host = [''], methods = [''] } = route;
  const { segments, wildcard } = parsePattern(path)!;
  const wanted = conditionsOf(route).map((condition) => JSON.stringify(condition));
  const common = JSON.stringify([segments, wildcard, exact, wanted.sort()]);
  return host.flatMap((name) => methods.map((method) => `${name} ${method} ${common}`));
}
