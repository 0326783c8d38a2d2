// Puts a made-up request to the real router, whose routes only take note of it. No service is started.
import { IncomingMessage, METHODS, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { escapeUrl, splitUrl } from '../core/http/path.js';
import { isStream } from '../core/http/reply.js';
import type { Plan } from '../gateway/plan/plan.js';
import { GuardSpellings } from '../gateway/routing/guard-spellings.js';
import { withoutSingleDots } from '../gateway/routing/dot-segments.js';
import type { RouteSettings } from '../gateway/routing/options.js';
import { corsOf } from '../gateway/routing/policies.js';
import { whyNot } from '../gateway/routing/precedence.js';
import { createRouter, type Route, type RoutedRequest } from '../gateway/routing/router.js';
import { RouteTable, type Conditions } from '../gateway/routing/table.js';
import type { Refuse } from '../gateway/routing/unproxied.js';
import { planOf } from './check.js';
import { configFile } from './config/default-file.js';
import { loadConfig } from './config/load.js';
import { describeRoute } from './explain-route.js';
import { readArgs, UsageError } from './usage.js';

export function explain(args: string[]): void {
  const { values, positionals } = readArgs(args, { header: { type: 'string', short: 'H', multiple: true } });
  const [method, url, file, extra] = positionals;
  if (method === undefined || url === undefined || extra !== undefined)
    throw new UsageError('explain takes a method, a URL and at most one config file.');
  const req = madeUpRequest(method.toUpperCase(), url, values.header ?? []);
  const lines = explanation(planOf(loadConfig(configFile(file))), req);
  // Exit explicitly, since a plugin may be keeping the process alive.
  process.stdout.write(`${lines.join('\n')}\n`, () => process.exit(0));
}

function madeUpRequest(method: string, url: string, headers: string[]): RoutedRequest {
  if (!METHODS.includes(method)) throw new UsageError('explain takes an HTTP method first, such as GET.');
  // Not by `URL`, which would resolve the segments that the gateway refuses.
  const [, host, target = ''] =
    /^(?:(?:http|ws)s?:\/\/(?:[^/?#]*@)?([^/?#]+)|(?=\/))([^#]*)/i.exec(url) ?? [];
  if (host === undefined && target === '')
    throw new UsageError('explain takes a URL such as http://example.com/users, or a path such as /users.');
  const req = new IncomingMessage(new Socket());
  req.method = method;
  req.url = withoutSingleDots(escapeUrl(target.startsWith('/') ? target : `/${target}`));
  for (const header of headers) {
    const [, written, value = ''] = /^([\w!#$%&'*+.^`|~-]+):\s*(.*?)\s*$/.exec(header) ?? [];
    if (written === undefined) throw new UsageError('-H takes a header such as "X-Beta: on".');
    const name = written.toLowerCase();
    const earlier = Object.hasOwn(req.headers, name) ? String(req.headers[name]) : undefined;
    req.headers[name] = earlier === undefined ? value : earlier + (name === 'cookie' ? '; ' : ', ') + value;
    req.rawHeaders.push(written, value);
  }
  req.headers.host ??= host ?? 'localhost';
  return req;
}

function explanation(plan: Plan, req: RoutedRequest): string[] {
  const asked = { method: req.method!, headers: req.headers, ...splitUrl(req.url!) };
  const lines: string[] = [];
  const say = (label: string, text: string): void => void lines.push(`${label.padEnd(10)} ${text}`);
  const names = new Map<Conditions, string>();
  const table = new RouteTable<Route>();
  let winner: Conditions | undefined;
  const add = (route: Conditions, name: string, traits: Omit<Route, 'serve'>, describe: () => void): void => {
    names.set(route, `${name} ${route.path}`);
    const serve = (): void => {
      winner = route;
      say('Route', names.get(route)!);
      describe();
    };
    table.add(route, { ...traits, serve });
  };
  const routes: readonly RouteSettings[] = plan.routes;
  for (const [index, route] of routes.entries()) {
    const cors = corsOf(route, plan.services);
    add(route, `routes[${index}]`, { stripPrefix: route.stripPrefix, cors }, () =>
      describeRoute(route, plan, req, say),
    );
  }
  if (plan.registration) {
    const route = { path: plan.registration.path, exact: false, headers: {} };
    add(route, 'registration', { stripPrefix: true }, () => say('Answer', 'the registration API'));
  }
  const refuse: Refuse = (_req, _res, { status, body }) => {
    say('Route', 'none');
    say('Answer', `${status} ${isStream(body) ? '' : (body?.toString() ?? '')}`);
  };
  const router = createRouter(table, refuse);
  (GuardSpellings.of(plan.routes)?.before(router, refuse) ?? router)(req, new ServerResponse(req));

  const others = [...names].flatMap(([route, name]) => {
    const reason = route === winner ? undefined : whyNot(route, winner, asked);
    return reason === undefined ? [] : [`${name} ${reason}`];
  });
  if (others.length === 0) others.push(`no ${winner ? 'other ' : ''}route has a path that fits`);
  others.forEach((text, index) => say(index === 0 ? 'Why' : '', text));
  if (plan.plugins.some(({ exports }) => exports.middleware))
    say('Note', "a plugin's middleware runs first, and may change or answer the request");
  return lines;
}
