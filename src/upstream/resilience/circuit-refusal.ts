import { GatewayError } from '../../core/http/errors.js';
import { stringifyJson } from '../../core/http/json.js';
import { bufferReply, type Reply } from '../../core/http/reply.js';
import type { Breaker } from './breaker.js';
import type { BreakerSettings } from './options.js';

type Fallback = NonNullable<BreakerSettings['fallbackResponse']>;

/** The failure for a request that finds every circuit open. */
export function circuitRefusal({ settings, nextProbeIn }: Breaker): GatewayError {
  if (settings.fallbackResponse) return new FallbackError(settings.fallbackResponse);
  const headers = { 'retry-after': String(Math.max(1, Math.ceil(nextProbeIn / 1000))) };
  return new GatewayError('circuit_open', { headers });
}

/** Still an error on its way out, so that the cache prefers a stale reply and never stores the fallback. */
class FallbackError extends GatewayError {
  constructor(private readonly fallback: Fallback) {
    super('circuit_open');
  }

  override toReply(): Reply {
    const { status, headers, body = '' } = this.fallback;
    const all = { 'cache-control': 'no-store', ...headers };
    if (Buffer.isBuffer(body)) return bufferReply(status, 'application/octet-stream', body, all);
    if (typeof body === 'string')
      return bufferReply(status, 'text/plain; charset=utf-8', Buffer.from(body), all);
    return bufferReply(status, 'application/json; charset=utf-8', Buffer.from(stringifyJson(body)), all);
  }
}
