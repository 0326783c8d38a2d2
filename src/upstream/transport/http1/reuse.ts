// Whether a connection may carry a second request. Reusing one wrongly gives one client another's reply, or its sign-in.
import type { UpstreamRequest } from '../types.js';
import type { ReplyHead } from './reply-head.js';
import { EXPECTS_BODY } from './request-head.js';

/** Python's http.server leaves a body where its handler did, whatever the status, and reads it as the next request. */
const LEAVES_BODIES_UNREAD = /^(?:BaseHTTP|SimpleHTTP)\//;

const hasContent = ({ body }: UpstreamRequest): boolean => body !== null && body.length !== 0;

/** Whether the target is asked to keep the connection open. */
export function wantsKeepAlive(request: UpstreamRequest): boolean {
  const { method, close, upgrade, login } = request;
  if (upgrade !== undefined) return false;
  if (login) return !login.ended;
  // Some servers answer a HEAD with a body, and some take the body of a GET for the next request.
  return !close && method !== 'HEAD' && (!hasContent(request) || EXPECTS_BODY.has(method));
}

/**
 * Holds only if the request is then written whole, and the reply ends with no byte left over.
 * `early` says that the reply began before the request had ended.
 */
export function isSafeToReuse(request: UpstreamRequest, reply: ReplyHead, early: boolean): boolean {
  if (!wantsKeepAlive(request) || !reply.persistent) return false;
  // A signed-in connection is never given to another client.
  if (request.login) return true;
  // Without a request body, the target cannot have left bytes unread.
  if (!hasContent(request)) return true;
  // The target waited for the body and accepted it.
  return !early && reply.status < 300 && !LEAVES_BODIES_UNREAD.test(String(reply.headers.server));
}
