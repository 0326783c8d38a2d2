// Refuses a body that is too large: at once if its size is known, or else at the chunk that crosses the limit.
import { errorReply, GatewayError } from '../../core/http/errors.js';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import { requestBody } from '../../core/http/request-body.js';
import type { ProxyRequest } from '../../core/http/request.js';
import { closeIfEndless, limitChunks } from './chunks.js';

export function bodyLimitStage(maxBytes: number): Stage {
  return (next) => (exchange) => {
    const req = exchange.received.bodySource;
    if (!req) return next(exchange);
    if (knownSize(exchange, req) > maxBytes) {
      if (exchange.res) closeIfEndless(req);
      return Promise.resolve(errorReply('payload_too_large'));
    }
    if (req.readableEnded || !mayGrow(exchange, req)) return next(exchange);
    limitChunks(req, maxBytes, () => refuseRest(exchange, req));
    return next(exchange).catch((error: unknown) => {
      // A refusal is no failure, so it fires no `error` event.
      if (exchange.aborted?.code === 'payload_too_large') return exchange.aborted.toReply();
      throw error;
    });
  };
}

function knownSize({ body, upload }: Exchange, req: ProxyRequest): number {
  const declared = upload?.length ?? (Number(req.headers['content-length']) || 0);
  if (!req.readableDidRead) return Math.max(declared, req.readableLength);
  return Math.max(declared, Buffer.isBuffer(body) ? body.length : parsedSize(req));
}

/** With a request hook, the exchange has no body yet. One that cannot be rebuilt is never sent as it is. */
function parsedSize(req: ProxyRequest): number {
  try {
    return requestBody(req, { ...req.headers })?.length ?? 0;
  } catch {
    return 0;
  }
}

function mayGrow({ upload }: Exchange, { headers, httpVersionMajor }: ProxyRequest): boolean {
  if (upload) return upload.length === undefined;
  return headers['transfer-encoding'] !== undefined || httpVersionMajor === 2;
}

function refuseRest(exchange: Exchange, req: ProxyRequest): void {
  const { res, upload } = exchange;
  // A target that has begun to answer is still reading, and it is too late for a 413.
  if (res?.headersSent && (!res.writableEnded || upload?.retained)) req.destroy();
  else closeIfEndless(req);
  exchange.abort(new GatewayError('payload_too_large'));
}
