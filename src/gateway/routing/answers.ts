// The destinations that answer by themselves: `redirect` and `respond`.
import { escapeUrl, percentEncode } from '../../core/http/path.js';
import { bufferReply, type Reply } from '../../core/http/reply.js';
import { locate, type Middleware } from '../../core/http/request.js';
import { writeReply } from '../../core/http/write-reply.js';
import type { RedirectSettings } from './answer-options.js';
import type { RespondSettings, RouteSettings } from './options.js';
import { parsePattern, prefixEnd } from './pattern.js';
import type { RoutedRequest } from './router.js';

export const PLACEHOLDER = /\{(\w+|\*)\}/g;

const TEXT = 'text/plain; charset=utf-8';

/** Gives the Location for a request that has entered the route. */
export function redirectLocation(
  { to, keepQuery }: RedirectSettings,
  route: Pick<RouteSettings, 'path' | 'stripPrefix'>,
): (req: RoutedRequest) => string {
  const kept = route.stripPrefix ? 0 : parsePattern(route.path)!.segments.length;
  const [, address = '', fragment = ''] = /^([^#]*)(.*)$/.exec(escapeUrl(to))!;
  const mark = to.includes('?') ? escapeUrl(to).indexOf('?') : Infinity;
  return (req) => {
    const { path, query } = locate(req);
    const rest = path.slice(prefixEnd(path, kept));
    const fill = (template: string, start: number): string =>
      template.replace(PLACEHOLDER, (_, name: string, at: number) => {
        if (name !== '*') return encodeURIComponent(req.params?.[name] ?? '');
        const below = template[at - 1] === '/' ? rest.slice(1) : rest;
        return escapeUrl(below).replace(start + at > mark ? /[\\#&=+;]/g : /[\\#]/g, percentEncode);
      });
    // Browsers read a leading "//" as the start of a host.
    let location = fill(address, 0).replace(/^\/+|^(?=\?|$)/, '/');
    if (keepQuery && query.length > 1)
      location +=
        (location.includes('?') ? '&' : '?') + escapeUrl(query.slice(1)).replace(/#/g, percentEncode);
    return location + fill(fragment, address.length);
  };
}

export function redirectTo(redirect: RedirectSettings, route: RouteSettings): Middleware {
  const location = redirectLocation(redirect, route);
  return (req, res) =>
    writeReply(res, {
      status: redirect.status,
      headers: { location: location(req), 'content-length': '0' },
      body: null,
    });
}

export const isBodiless = (status: number): boolean => status === 204 || status === 205 || status === 304;

export function respondWith({ status, headers, body = '' }: RespondSettings): Middleware {
  const [type, text] =
    typeof body === 'string' ? [TEXT, body] : ['application/json; charset=utf-8', JSON.stringify(body)];
  const reply: Reply = isBodiless(status)
    ? { status, headers, body: null }
    : bufferReply(status, type, Buffer.from(text), headers);
  return (_req, res) => writeReply(res, { ...reply, headers: { ...reply.headers } });
}
