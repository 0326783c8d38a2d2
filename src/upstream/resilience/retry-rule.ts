// Whether a request may be sent again. A repeated payment is the fault that this file exists to prevent.
import type { Exchange } from '../../core/http/exchange.js';
import { isIdempotent } from '../../core/http/methods.js';

export function isRepeatable({ method, headers }: Exchange, trustIdempotencyKey: boolean): boolean {
  return isIdempotent(method) || (trustIdempotencyKey && Boolean(headers['idempotency-key']));
}

/** `sent` says whether a target may have received the last attempt. */
export function maySendAgain(exchange: Exchange, sent: boolean, trustIdempotencyKey: boolean): boolean {
  return exchange.upload?.replayable !== false && (!sent || isRepeatable(exchange, trustIdempotencyKey));
}
