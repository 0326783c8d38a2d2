import type { ServerResponse } from 'node:http';
import { asGatewayError, errorReply } from '../../core/http/errors.js';
import { dropNominatedHeaders } from '../../core/http/headers.js';
import { assertSafePath } from '../../core/http/path.js';
import type { Reply } from '../../core/http/reply.js';
import {
  descend,
  locate,
  type Middleware,
  type MountedTarget,
  type ProxyRequest,
} from '../../core/http/request.js';
import { isPreflight } from '../../policies/cors/grant.js';
import type { CorsSettings } from '../../policies/cors/options.js';
import { isAmbiguous, UNUSUAL } from './ambiguity.js';
import { decodeSegment, prefixEnd, respell, type Pattern } from './pattern.js';
import { corsRouteOf, withGrant } from './refusal-cors.js';
import type { Entry, RouteTable } from './table.js';
import type { Refuse } from './unproxied.js';

const SLASH = 47;

export interface RoutedRequest extends ProxyRequest {
  params?: Record<string, string>;
}

export interface Route {
  stripPrefix: boolean;
  /** That of each of its services. With it, the route takes the preflights that ask about its methods. */
  cors?: readonly CorsSettings[] | undefined;
  /** `sent` has the path's parameters, still encoded. */
  serve(req: RoutedRequest, res: ServerResponse, sent: ReadonlyMap<string, string> | undefined): void;
}

export function createRouter(table: RouteTable<Route>, refuse: Refuse): Middleware {
  return (req: RoutedRequest, res, next) => {
    // Drop the headers named in Connection first, so that no route matches on one and none that a rule sets is lost.
    dropNominatedHeaders(req);
    const located = locate(req);
    const path = located.path || '/';
    const { method = 'GET', headers } = req;
    const usual = path.charCodeAt(0) === SLASH && !UNUSUAL.test(path);
    const fault = usual ? undefined : pathFault(table, path, req, located.query);
    if (fault) return refuse(req, res, fault);

    const asked = isPreflight(method, headers)
      ? table.find(path, headers['access-control-request-method']!, headers, located.query)
      : undefined;
    let entry = asked?.value.cors ? asked : table.find(path, method, headers, located.query);
    if (!entry && !next) entry = preflightOf405(table, path, req, located.query);
    if (!entry) return next ? next() : refuse(req, res, noRoute(table, path, req, located.query));
    const { pattern, value: route } = entry;
    route.serve(req, res, enterRoute(req, located, pattern, route.stripPrefix, usual));
  };
}

/** Takes the parameters and the prefix from a path that matched. A `usual` path has only one spelling. */
export function enterRoute(
  req: RoutedRequest,
  located: MountedTarget,
  pattern: Pattern,
  stripPrefix: boolean,
  usual: boolean,
): ReadonlyMap<string, string> | undefined {
  const path = located.path || '/';
  const sent = pattern.params.size > 0 ? takeParams(req, pattern, path) : undefined;
  if (stripPrefix && pattern.segments.length > 0) {
    const prefix = path.slice(0, prefixEnd(path, pattern.segments.length));
    descend(req, located, prefix);
    if (!usual) req.baseUrl = located.prefix + respell(prefix, pattern);
  }
  return sent;
}

function pathFault(
  table: RouteTable<Route>,
  path: string,
  req: ProxyRequest,
  query: string,
): Reply | undefined {
  try {
    assertSafePath(path);
  } catch (error) {
    return asGatewayError(error).toReply();
  }
  return table.find(path, req.method!, req.headers, query) &&
    isAmbiguous(table, path, req.method!, req.headers, query)
    ? errorReply('bad_request', 'The path can be read as that of another route')
    : undefined;
}

/** A browser sends a request, and so shows its 405, only if its preflight has passed. */
function preflightOf405(
  table: RouteTable<Route>,
  path: string,
  { method, headers }: ProxyRequest,
  query: string,
): Entry<Route> | undefined {
  if (!isPreflight(method, headers)) return undefined;
  // The request itself will have more headers, and must not get into a route that grants no origin.
  if (table.mayTake(path, headers['access-control-request-method']!, headers)) return undefined;
  return corsRouteOf(table, path, headers, query);
}

function noRoute(table: RouteTable<Route>, path: string, { headers }: ProxyRequest, query: string): Reply {
  const allowed = [...table.methods].filter((method) => table.find(path, method, headers, query));
  if (allowed.length === 0) return errorReply('not_found');
  const reply = errorReply('method_not_allowed', undefined, { allow: allowed.join(', ') });
  return withGrant(reply, corsRouteOf(table, path, headers, query)?.value, headers);
}

function takeParams(req: RoutedRequest, { params, segments }: Pattern, path: string): Map<string, string> {
  const parts = path.split('/', segments.length + 1);
  const sent = new Map<string, string>();
  req.params = {};
  for (const [name, index] of params) {
    sent.set(name, parts[index + 1]!);
    req.params[name] = decodeSegment(parts[index + 1]!);
  }
  return sent;
}
