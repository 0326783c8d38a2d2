// Puts the table's choices into words. It never chooses: whether a route matches is asked of a table too.
import type { IncomingHttpHeaders } from 'node:http';
import { conditionsOf, holds } from './conditions.js';
import { parsePattern } from './pattern.js';
import { hostName, RouteTable, type Conditions } from './table.js';

export interface Asked {
  method: string;
  path: string;
  query: string;
  headers: IncomingHttpHeaders;
}

function matches(route: Conditions, { method, path, query, headers }: Asked): boolean {
  const table = new RouteTable<true>();
  table.add(route, true);
  return table.find(path, method, headers, query) !== undefined;
}

/** `undefined` if not even the route's path fits. No wanted value is named, since it may be a secret. */
export function whyNot(route: Conditions, winner: Conditions | undefined, asked: Asked): string | undefined {
  const bare = { path: route.path, exact: route.exact, headers: {} };
  if (!matches(bare, asked)) return undefined;
  if (!matches({ ...bare, host: route.host }, asked)) return 'is for another host';
  if (!matches({ ...bare, methods: route.methods }, asked)) return `takes only ${route.methods!.join(', ')}`;
  const unmet = conditionsOf(route).find((condition) => !holds(condition, asked.headers, asked.query));
  if (!unmet) return winner ? `matches too, but the winner ${advantage(winner, route, asked)}` : 'matches';
  const what = `the ${unmet.source === 'query' ? 'query parameter' : unmet.source} "${unmet.name}"`;
  if (typeof unmet.wanted === 'string') return `needs a certain value in ${what}`;
  return unmet.wanted ? `needs ${what}` : `takes no request with ${what}`;
}

function advantage(winner: Conditions, loser: Conditions, { headers }: Asked): string {
  const name = hostName(headers.host ?? '');
  const closeness = (host: string): number =>
    host === name ? Infinity : host.startsWith('*') && name.endsWith(host.slice(1)) ? host.length : 0;
  const segments = ({ path }: Conditions) => parsePattern(path)!.segments;
  const ranks: [string, (route: Conditions) => unknown][] = [
    ['names the host more closely', ({ host = [] }) => Math.max(0, ...host.map(closeness))],
    ['has a longer path', (route) => segments(route).length],
    ['has text where this has a parameter', (route) => JSON.stringify(segments(route))],
    ['is exact', ({ exact }) => exact],
    ['ends in /*', ({ path }) => parsePattern(path)!.wildcard],
    ['asks for more headers, query parameters and cookies', (route) => conditionsOf(route).length],
    ['names its methods', ({ methods }) => methods !== undefined],
  ];
  return ranks.find(([, rank]) => rank(winner) !== rank(loser))?.[0] ?? 'comes first in the file';
}
