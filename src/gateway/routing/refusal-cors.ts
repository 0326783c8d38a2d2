// CORS for refusals that come before any service has the request. Without it, a page cannot read their status.
import type { IncomingHttpHeaders } from 'node:http';
import type { HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { locate } from '../../core/http/request.js';
import { ALLOW_ORIGIN, corsGrant } from '../../policies/cors/grant.js';
import type { CorsSettings } from '../../policies/cors/options.js';
import { withoutSingleDots } from './dot-segments.js';
import type { Entry, RouteTable } from './table.js';
import type { Refuse } from './unproxied.js';

interface WithCors {
  cors?: readonly CorsSettings[] | undefined;
}

const grants = (headers: HeaderMap): boolean => headers[ALLOW_ORIGIN] !== undefined;

/** A split grants an origin only if every side does. */
function grantOf({ cors = [] }: WithCors, headers: IncomingHttpHeaders): HeaderMap {
  const sides = cors.map((settings) => corsGrant(settings, headers));
  return sides.find((side) => !grants(side)) ?? sides[0] ?? {};
}

/** Of the routes that take the path with other methods, the one that speaks for it: at best one that grants the origin. */
export function corsRouteOf<Route extends WithCors>(
  table: RouteTable<Route>,
  path: string,
  headers: IncomingHttpHeaders,
  query: string,
): Entry<Route> | undefined {
  const entries = [...table.methods]
    .flatMap((method) => table.find(path, method, headers, query) ?? [])
    .filter(({ value }) => value.cors);
  return entries.find(({ value }) => grants(grantOf(value, headers))) ?? entries[0];
}

export function withGrant(reply: Reply, route: WithCors | undefined, headers: IncomingHttpHeaders): Reply {
  return route ? { ...reply, headers: { ...reply.headers, ...grantOf(route, headers) } } : reply;
}

/** For the listeners, which refuse a request before it has been routed. */
export function refusingWithCors(table: RouteTable<WithCors>, refuse: Refuse): Refuse {
  return (req, res, reply) => {
    const { method = 'GET', headers } = req;
    const { path, query } = locate({ url: withoutSingleDots(req.url!) });
    const entry = table.find(path, method, headers, query) ?? corsRouteOf(table, path, headers, query);
    refuse(req, res, withGrant(reply, entry?.value, headers));
  };
}
