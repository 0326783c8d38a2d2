// Clients such as apt send "/debian/./Packages". Only the gateway's own listener may resolve that, and before any
// middleware: an app that mounts the routes has already judged the path as it was sent.
import { splitUrl } from '../../core/http/path.js';
import type { Middleware } from '../../core/http/request.js';

const SINGLE_DOT = /\/(?:\.|%2e)(?=\/|$)/gi;

/** Leaves ".." and the query alone. As in RFC 3986, a final "." leaves a slash. */
export function withoutSingleDots(url: string): string {
  if (!url.includes('/.') && !url.includes('/%2')) return url;
  const { path, query } = splitUrl(url);
  const resolved = path.replace(SINGLE_DOT, (dot, at: number) =>
    at + dot.length === path.length ? '/' : '',
  );
  return url.slice(0, url.length - path.length - query.length) + resolved + query;
}

export const resolvingDots =
  (handler: Middleware): Middleware =>
  (req, res) => {
    req.url = withoutSingleDots(req.url!);
    handler(req, res);
  };
