// Gives a request id and an access log line to requests that reach no service.
import type { ServerResponse } from 'node:http';
import type { Reply } from '../../core/http/reply.js';
import type { Middleware, ProxyRequest } from '../../core/http/request.js';
import { writeReply } from '../../core/http/write-reply.js';
import { logUnproxied } from '../../telemetry/logs/access-log.js';
import type { AccessLogSettings } from '../../telemetry/logs/options.js';
import type { ServiceProxyOptions } from '../../proxy/options.js';
import { ensureRequestId } from '../../proxy/entrances/request-id.js';
import { compileTrust } from '../../proxy/trust.js';

export type Refuse = (req: ProxyRequest, res: ServerResponse, reply: Reply) => void;

export interface Unproxied {
  refuse: Refuse;
  /** For a handler that answers by itself. */
  wrap(serve: Middleware): Middleware;
  /** Logs the request if middleware answers it. Call the returned function if it is passed on instead. */
  logUnlessPassedOn(req: ProxyRequest, res: ServerResponse): () => void;
}

function nothing(): void {}

export function unproxied(
  accessLog: AccessLogSettings | undefined,
  { requestId = true, trustProxy = false }: Partial<ServiceProxyOptions>,
): Unproxied {
  const log = accessLog && logUnproxied(accessLog, compileTrust(trustProxy));
  const note = (req: ProxyRequest, res: ServerResponse): void => {
    if (requestId) res.setHeader('x-request-id', ensureRequestId(req.headers));
    log?.(req, res);
  };
  return {
    refuse(req, res, reply) {
      if (res.headersSent) return;
      note(req, res);
      writeReply(res, reply);
    },
    wrap: (serve) => (req, res) => {
      if (res.headersSent) return;
      note(req, res);
      serve(req, res);
    },
    logUnlessPassedOn(req, res) {
      if (!log) return nothing;
      const before = res.listenerCount('close');
      log(req, res);
      const added = res.listeners('close').slice(before) as (() => void)[];
      return () => added.forEach((listener) => res.off('close', listener));
    },
  };
}
