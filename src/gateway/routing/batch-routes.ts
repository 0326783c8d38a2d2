// Holds the calls of a batch to the routes of their services. A call becomes the request that its client could have
// sent, and the route that such a request would get has its say.
import type { Admit, WholeAnswer } from '../../registry/batch/calls.js';
import { asGatewayError, errorReply } from '../../core/http/errors.js';
import { assertSafePath, splitUrl } from '../../core/http/path.js';
import { locate, type ProxyRequest } from '../../core/http/request.js';
import type { Endpoint } from '../../proxy/variant.js';
import { serviceRouter } from '../../registry/middleware.js';
import { isAmbiguous } from './ambiguity.js';
import { routeTo, servesByName, type RouteContext } from './build.js';
import { CallResponse } from './call-response.js';
import { GuardSpellings } from './guard-spellings.js';
import type { RouteSettings } from './options.js';
import { decodeSegment, parsePattern } from './pattern.js';
import { isGuarded, servicesOf } from './policies.js';
import { enterRoute } from './router.js';
import { RouteTable } from './table.js';

/** Stands for a parameter of a stripped prefix, which a call does not give. */
const ANY_SEGMENT = '-';

const refusal = (): WholeAnswer => errorReply('forbidden', 'No route allows this call') as WholeAnswer;

const mayRefuse = (route: RouteSettings): boolean => route.middleware.length > 0 || isGuarded(route);

export class BatchRoutes {
  private readonly table = new RouteTable<RouteSettings | undefined>();
  private readonly byService = new Map<string, RouteSettings[]>();
  private readonly byName: RouteSettings[] = [];
  /** By route and service, for the routes that have policies. */
  private readonly endpoints = new Map<string, () => Endpoint>();
  private readonly spellings: GuardSpellings | undefined;

  constructor(
    routes: readonly RouteSettings[],
    registrationPath: string | undefined,
    private readonly context: RouteContext,
  ) {
    this.spellings = GuardSpellings.of(routes);
    for (const route of routes) {
      this.table.add(route, route);
      if (route.byName) this.byName.push(route);
      for (const id of servicesOf(route)) {
        if (route.policies)
          this.endpoints.set(`${route.id} ${id}`, context.registry.routeEndpoint(id, route.id!));
        if (!this.byService.has(id)) this.byService.set(id, []);
        this.byService.get(id)!.push(route);
      }
    }
    if (registrationPath !== undefined)
      this.table.add({ path: registrationPath, exact: false, headers: {} }, undefined);
  }

  readonly admit: Admit = async (id, req, signal) => {
    const { context, table } = this;
    const named = this.byName.filter(({ byName }) => servesByName(byName === 'all', id, context));
    const routes = [...(this.byService.get(id) ?? []), ...named];
    if (routes.length === 0) return {};

    const { path, query } = splitUrl(req.url!);
    try {
      assertSafePath(path);
    } catch (error) {
      return { refusal: asGatewayError(error).toReply() as WholeAnswer };
    }
    // The client could choose, so a route that cannot refuse comes first.
    routes.sort((a, b) => Number(mayRefuse(a)) - Number(mayRefuse(b)));
    const open = routes.filter(({ split }) => split?.[id] !== 0);
    const { pathRewrite, stripPrefix } = context.services.get(id) ?? context.defaults;
    const rewrites = pathRewrite !== undefined;
    const keepsPrefix = stripPrefix === false;
    const ways = [
      // `pathRewrite` sees the prefix too, so a script may have written it.
      ...(rewrites || keepsPrefix ? open.map((route) => ({ route, whole: path })) : []),
      // A service that keeps the prefix is called by its public paths alone, as on a route that keeps it.
      ...(keepsPrefix ? [] : open.map((route) => ({ route, whole: publicPath(route, id, path, rewrites) }))),
    ];
    for (const { route, whole } of ways) {
      if (whole === undefined) continue;
      const entry = table.find(whole, req.method!, req.headers, query);
      if (entry?.value !== route || isAmbiguous(table, whole, req.method!, req.headers, query)) continue;
      if (this.spellings?.evades(whole, query, req)) continue;
      if (route.byName && decodeSegment(whole.split('/')[entry.pattern.segments.length + 1] ?? '') !== id)
        continue;
      Object.assign(req, { url: whole + query, originalUrl: whole + query, baseUrl: '' });
      const params = enterRoute(req, locate(req), entry.pattern, route.stripPrefix, false);
      return this.follow(route, id, req, params, signal);
    }
    return { refusal: refusal() };
  };

  private follow(
    route: RouteSettings,
    id: string,
    req: ProxyRequest,
    params: ReadonlyMap<string, string> | undefined,
    signal: AbortSignal,
  ): ReturnType<Admit> {
    return new Promise((resolve) => {
      const response = new CallResponse(req, signal, (answer) => resolve({ refusal: answer }));
      const pass = (): void =>
        resolve({
          relay: (answer) => response.relay(answer),
          endpoint: this.endpoints.get(`${route.id} ${id}`)?.(),
        });
      // Middleware may have changed the name in the path.
      const named = serviceRouter((name) => (name === id ? pass : undefined));
      const last = (): void => named(req, response.res, () => response.answer(refusal()));
      const unlogged = { ...this.context, logUnlessPassedOn: () => () => {} };
      routeTo(route, route.byName ? last : pass, unlogged).serve(req, response.res, params);
    });
  }
}

/** The path at which a route would give a service `path`. There is none if it needs a value for a parameter. */
function publicPath(route: RouteSettings, id: string, path: string, rewrites: boolean): string | undefined {
  if (!route.stripPrefix) return path;
  const { spelling, params } = parsePattern(route.path)!;
  const values = [route.requestHeaders, route.responseHeaders]
    .flatMap((rules) => Object.values(rules?.set ?? {}))
    .join();
  const isRead = (name: string): boolean =>
    rewrites || route.middleware.length > 0 || values.includes(`{${name}}`);
  if ([...params.keys()].some(isRead)) return undefined;
  const prefix = spelling.map((segment) => `/${segment ?? ANY_SEGMENT}`).join('');
  return prefix + (route.byName ? `/${encodeURIComponent(id)}` : '') + path;
}
