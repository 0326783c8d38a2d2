import { unescape } from 'node:querystring';
import { errorReply } from '../core/http/errors.js';
import { descend, locate, type Middleware, type ProxyRequest } from '../core/http/request.js';
import { writeReply } from '../core/http/write-reply.js';

/** Serves `/<serviceId>/...`. Any other path goes to `next`, or gets a 404 when there is none. */
export function serviceRouter(find: (serviceId: string) => Middleware | undefined): Middleware {
  return (req: ProxyRequest, res, next) => {
    const located = locate(req);
    const end = located.path.indexOf('/', 1);
    const segment = end < 0 ? located.path : located.path.slice(0, end);
    const encoded = segment.includes('%');
    const id = encoded ? unescape(segment.slice(1)) : segment.slice(1);
    const proxy = find(id);
    if (proxy) {
      descend(req, located, segment);
      // `pathRewrite` must see one spelling, or another would escape its rules.
      if (encoded) req.baseUrl = `${located.prefix}/${encodeURIComponent(id)}`;
      proxy(req, res, next);
    } else if (next) {
      next();
    } else {
      writeReply(res, errorReply('not_found'));
    }
  };
}
