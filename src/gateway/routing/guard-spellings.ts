// Where routes have guards of their own, the choice of route decides who gets in. So a path is refused if a server
// that ignores letter case, or reads the path in another way, could take it for that of a route with other guards.
import { errorReply } from '../../core/http/errors.js';
import { dropNominatedHeaders } from '../../core/http/headers.js';
import { locate, type Middleware, type ProxyRequest } from '../../core/http/request.js';
import { changesGuards } from '../../proxy/overrides.js';
import { fits, readingsOf, UNUSUAL } from './ambiguity.js';
import type { RouteSettings } from './options.js';
import { decodeSegment, parsePattern } from './pattern.js';
import { RouteTable, type Entry } from './table.js';
import type { Refuse } from './unproxied.js';

/** A path without these is its own folded form. */
const FOLDABLE = /[^!-$&-@[-~]/;

const hasOwnGuards = ({ policies }: RouteSettings): boolean =>
  policies !== undefined && changesGuards(policies);

/** By way of upper case, since some servers compare so, and then take "ſ" for "s" and "ı" or "İ" for "i". */
const foldText = (text: string): string =>
  text.toUpperCase().toLowerCase().replaceAll('i\u0307', 'i').normalize();

const escapeSegment = (text: string): string => text.replace(/[%/:*?#\s]/g, encodeURIComponent);

const foldPath = (path: string): string =>
  path
    .split('/')
    .map((segment) => escapeSegment(foldText(decodeSegment(segment))))
    .join('/');

function foldPattern(path: string): string {
  const { segments, wildcard } = parsePattern(path)!;
  const parts = segments.map((segment, at) =>
    segment === null ? `:p${at}` : escapeSegment(foldText(segment)),
  );
  return `/${[...parts, ...(wildcard ? ['*'] : [])].join('/')}`;
}

export class GuardSpellings {
  private readonly written = new RouteTable<RouteSettings>();
  private readonly folded = new RouteTable<Pick<Entry<RouteSettings>, 'value' | 'pattern'>>();
  private readonly routesFold: boolean;

  /** None, and so no cost, unless a route has guards of its own. */
  static of(routes: readonly RouteSettings[]): GuardSpellings | undefined {
    return routes.some(hasOwnGuards) ? new GuardSpellings(routes) : undefined;
  }

  private constructor(routes: readonly RouteSettings[]) {
    for (const route of routes) this.written.add(route, route);
    // Of two routes that differ only in case, the one with guards must be found.
    for (const route of routes.toSorted((a, b) => Number(hasOwnGuards(b)) - Number(hasOwnGuards(a))))
      this.folded.add(
        { ...route, path: foldPattern(route.path) },
        { value: route, pattern: parsePattern(route.path)! },
      );
    this.routesFold = routes.some(({ path }) => FOLDABLE.test(path));
  }

  evades(path: string, query: string, { method = 'GET', headers }: ProxyRequest): boolean {
    const unusual = UNUSUAL.test(path);
    if (!unusual && !this.routesFold && !FOLDABLE.test(path)) return false;
    const chosen = this.written.find(path, method, headers, query)?.value;
    if (!chosen) return false;
    const differs = (other: RouteSettings | undefined): boolean =>
      other !== undefined && other !== chosen && (hasOwnGuards(other) || hasOwnGuards(chosen));
    return (unusual ? [...readingsOf(path)] : [path]).some((reading) => {
      if (differs(this.written.find(reading, method, headers, query)?.value)) return true;
      const other = this.folded.find(foldPath(reading), method, headers, query);
      // A route that also matches in this case has been ranked already.
      return other && differs(other.value.value) && !fits({ ...other, ...other.value }, reading);
    });
  }

  before(router: Middleware, refuse: Refuse): Middleware {
    return (req, res, next) => {
      // As the router does, so that both see the same headers.
      dropNominatedHeaders(req);
      const { path, query } = locate(req);
      if (!this.evades(path || '/', query, req)) return router(req, res, next);
      refuse(req, res, errorReply('bad_request', 'The path can be read as that of another route'));
    };
  }
}
