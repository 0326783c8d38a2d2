import { errorReply } from '../../core/http/errors.js';
import type { Reply } from '../../core/http/reply.js';
import { locate, type ProxyRequest } from '../../core/http/request.js';

/** A name or an address and nothing else, so that it cannot add a user, a path or another host to the URL. */
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(?::\d*)?$/i;

/** A 308, unlike a 301, makes the client repeat its method and body. */
export function redirectToHttps(req: ProxyRequest, port: number): Reply {
  const host = HOST.exec(req.headers.host ?? '')?.[1];
  if (host === undefined) return errorReply('bad_request', 'The Host header is missing or not valid');
  const { path, query } = locate(req);
  const location = `https://${host}${port === 443 ? '' : `:${port}`}${path.startsWith('/') ? path : '/'}${query}`;
  return { status: 308, headers: { location, 'content-length': '0' }, body: null };
}
