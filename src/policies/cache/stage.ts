// Sorts requests into those that the cache may answer, those that it only lets by, and writes.
import type { Exchange, Handler } from '../../core/http/exchange.js';
import { isGrpc } from '../../core/http/grpc.js';
import { headerText } from '../../core/http/headers.js';
import { isSafe } from '../../core/http/methods.js';
import type { Reply } from '../../core/http/reply.js';
import type { Upload } from '../../core/http/upload.js';
import { collectUpload } from '../../core/http/whole-upload.js';
import type { Counters } from '../../core/policy/counters.js';
import { label } from './answer.js';
import { requestDirectives } from './directives.js';
import type { FillHost } from './fill.js';
import { changedBy } from './invalidation.js';
import { CacheRequest, customKeyOf } from './request.js';
import { Responder } from './responder.js';
import { isConditional } from './validation.js';

export function cacheHandler(host: FillHost, counters: Counters, next: Handler): Handler {
  const { settings, entries, fills } = host;
  const listed = new Set(settings.methods.filter((method) => method !== 'HEAD'));
  if (listed.has('GET')) listed.add('HEAD');

  async function write(exchange: Exchange): Promise<Reply> {
    const reply = await next(exchange);
    // A call from code has no response, and no mount of its own to go by.
    const mounts = exchange.res || reply.status >= 400 ? [] : await entries.knownMounts(exchange);
    const changed = changedBy(exchange, reply, settings, mounts);
    fills.invalidate(changed);
    // Before the client hears of it, so that its next read sees its own write.
    if (changed.length > 0) await entries.invalidate(changed, exchange);
    if (changed.length > 0 && host.workers) await host.workers.invalidate(exchange, reply);
    return reply;
  }

  const send: Handler = (exchange) => (isSafe(exchange.method) ? next(exchange) : write(exchange));
  const responder = new Responder(host, counters, send);

  async function passOn(exchange: Exchange, reason: 'method' | 'bypass' | 'request'): Promise<Reply> {
    if (reason !== 'method') responder.countMiss(exchange);
    const reply = await send(exchange);
    label(reply.headers, exchange.cache, `fwd=${reason}`);
    return reply;
  }

  function handle(exchange: Exchange): Promise<Reply> {
    // A target may decline the offer, and carry out a write as usual.
    if (exchange.upgrade !== undefined) return send(exchange);
    if (exchange.method === 'POST' && isGrpc(exchange.headers)) return send(exchange);
    if (!listed.has(exchange.method)) return passOn(exchange, 'method');
    if (isBeyondCache(exchange)) return passOn(exchange, 'bypass');
    const directives = requestDirectives(exchange.headers);
    if (directives.has('no-store')) return passOn(exchange, 'request');
    if (exchange.upload) return withBody(exchange, exchange.upload);
    const key = settings.keyGenerator && customKeyOf(settings.keyGenerator, exchange);
    if (settings.keyGenerator && key === undefined) return passOn(exchange, 'bypass');
    return responder.respond(new CacheRequest(exchange, directives, settings, key));
  }

  async function withBody(exchange: Exchange, upload: Upload): Promise<Reply> {
    const whole = await collectUpload(exchange, upload, settings.maxEntryBytes);
    return whole ? handle(exchange) : passOn(exchange, 'bypass');
  }

  return handle;
}

function isBeyondCache({ method, headers, body, login, message }: Exchange): boolean {
  // A signed-in connection gets private replies, and of a broker's replies only those to a read may be shared.
  if (login || message?.read === false) return true;
  // Only the target can judge these conditions.
  if (headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined) return true;
  // The same goes for a conditional POST. The body of any other method is not part of the key.
  if (method === 'POST' ? isConditional(headers) : body !== null) return true;
  // An event stream must never wait for another request's reply.
  return headerText(headers.accept)?.includes('text/event-stream') ?? false;
}
