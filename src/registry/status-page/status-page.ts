// The page polls, and holds no response open: a viewer leaves nothing behind, and never delays a shutdown.
import { errorReply } from '../../core/http/errors.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { splitUrl } from '../../core/http/path.js';
import { jsonReply, type Reply } from '../../core/http/reply.js';
import type { Middleware } from '../../core/http/request.js';
import { writeReply } from '../../core/http/write-reply.js';
import type { ServiceRegistry } from '../registry.js';
import type { GatewayView } from './gateway-view.js';
import { pageReply } from './page/document.js';
import { recorderOf } from './recorder.js';
import { sourceOf, type StatusSource } from './source.js';
import { view } from './view.js';

/** A limit on requests between two samples, since each viewer polls once in that time. */
const MAX_VIEWERS = 50;

/**
 * A live page of the registry's services, at the root of where it is mounted. It shows the targets' addresses and
 * has no login of its own, so mount it behind yours.
 */
export function statusPage(registry: ServiceRegistry): Middleware {
  if (typeof (registry as Partial<ServiceRegistry> | undefined)?.list !== 'function')
    throw new TypeError('statusPage needs a registry, as made by createServiceRegistry()');
  return gatewayPage(sourceOf(registry), undefined);
}

/** The page, with the routes and buttons of the standalone gateway if there is one. */
export function gatewayPage(source: StatusSource, gateway: (() => GatewayView) | undefined): Middleware {
  const recorder = recorderOf(source);
  // Between two samples, viewers that ask for the same get the same reply.
  const newRound = () => ({ since: recorder.sampledAt, viewers: 0, replies: new Map<string, Reply>() });
  let round = newRound();

  const liveReply = (query: string): Reply => {
    if (round.since !== recorder.sampledAt) round = newRound();
    if (++round.viewers > MAX_VIEWERS)
      return errorReply('rate_limited', 'The status page has too many viewers', { 'retry-after': '1' });
    let reply = round.replies.get(query);
    if (!reply) {
      const asked = new URLSearchParams(query);
      const data = view(recorder, asked.get('filter') ?? '', Number(asked.get('page')), gateway?.());
      round.replies.set(query, (reply = jsonReply(200, data, { 'x-content-type-options': 'nosniff' })));
    }
    return { ...reply, headers: { ...reply.headers } };
  };

  return (req, res, next) => {
    const { path, query } = splitUrl(req.url ?? '/');
    if (path !== '' && path !== '/' && path !== '/live')
      return next ? next() : writeReply(res, errorReply('not_found'));
    if (!isGetOrHead(req.method))
      return writeReply(res, errorReply('method_not_allowed', undefined, { allow: 'GET, HEAD' }));
    writeReply(res, path === '/live' ? liveReply(query) : pageReply());
  };
}
