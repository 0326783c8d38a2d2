// What the client is told when no attempt has an answer for it.
import { GatewayError } from '../../core/http/errors.js';
import { TransportError } from '../transport/types.js';
import type { Attempt } from './attempt.js';

export function firstError(attempts: readonly Attempt[]): TransportError | undefined {
  const errors = attempts.map(({ error }) => error).filter((error) => error instanceof TransportError);
  // Prefer the failure of an attempt that reached a target, so that the client is not told that nothing was sent.
  return errors.find(({ sent }) => sent) ?? errors[0];
}

export function failureOf(cause: TransportError | undefined): GatewayError {
  if (cause?.kind === 'timeout') return new GatewayError('timeout', { cause });
  if (cause?.kind === 'no_worker' || cause?.kind === 'no_route')
    return new GatewayError('no_worker', { cause });
  if (cause?.kind !== 'unavailable')
    return new GatewayError(cause?.sent ? 'upstream_broken' : 'upstream_unreachable', { cause });
  return new GatewayError(cause.sent ? 'broker_unconfirmed' : 'broker_unavailable', { cause });
}
