// Whether a request may be sent again. A repeated payment is the fault that this file exists to prevent.
import type { Exchange } from '../../core/http/exchange.js';
import { isIdempotent } from '../../core/http/methods.js';

export function isRepeatable(
  { method, headers, message, grpc }: Exchange,
  trustIdempotencyKey: boolean,
): boolean {
  if (grpc) return grpc.repeatable;
  // An `Idempotency-Key` does not count here: the next attempt may go to another broker, which has never seen it.
  if (message) return message.read;
  return isIdempotent(method) || (trustIdempotencyKey && Boolean(headers['idempotency-key']));
}

/** `sent` says whether a target may have received the last attempt. */
export function maySendAgain(exchange: Exchange, sent: boolean, trustIdempotencyKey: boolean): boolean {
  return exchange.upload?.replayable !== false && (!sent || isRepeatable(exchange, trustIdempotencyKey));
}
