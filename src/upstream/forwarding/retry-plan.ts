// Decides on one retry: whether, where and when. It puts the rule, the selector, the back-off and the budget together.
import type { Exchange } from '../../core/http/exchange.js';
import { isOneTimeLink } from '../resilience/request-kind.js';
import { maySendAgain } from '../resilience/retry-rule.js';
import type { Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import { backoff } from '../../core/time/backoff.js';
import type { TransportError } from '../transport/types.js';
import type { Attempt } from './attempt.js';
import type { Upstream } from './upstream.js';

const BACKOFF_BASE = 50;
const BACKOFF_MAX = 2000;
/** An HTTP/2 target that limits its requests per session can refuse the same request several times in a burst. */
const MAX_UNPROCESSED_RESENDS = 3;

export interface RetryPlan {
  target: Target;
  purpose: 'retry' | 'resend';
  /** 0 for at once. */
  at: number;
}

/** `error` is undefined when `failed` was answered with a status that is retried. */
export function planRetry(
  upstream: Upstream,
  exchange: Exchange,
  attempts: readonly Attempt[],
  failed: Attempt,
  error: TransportError | undefined,
): RetryPlan | undefined {
  const { failover, selector } = upstream;
  const sent = error?.sent ?? true;
  if (!maySendAgain(exchange, sent, failover?.retryIdempotencyKey ?? false)) return undefined;
  const resends = attempts.filter(({ purpose }) => purpose === 'resend').length;
  if (error?.kind === 'stale' && resends < (sent ? 1 : MAX_UNPROCESSED_RESENDS)) {
    const target = selector.isUsable(failed.target) ? failed.target : selector.forRetry(exchange, attempts);
    if (target) return { target, purpose: 'resend', at: 0 };
  }

  const retries = attempts.filter(({ purpose }) => purpose === 'retry').length;
  // With every circuit open, "unavailable" is the expected answer.
  if (!failover || retries >= failover.retries || (failed.lastResort && !error)) return undefined;
  if (sent && upstream.cautious && isPointless(upstream, exchange)) return undefined;
  const target = selector.forRetry(exchange, attempts);
  if (!target) return undefined;

  const earlier = attempts.filter((attempt) => attempt.target === target);
  const delay =
    failover.retryDelay ?? (earlier.length > 0 ? backoff(earlier.length, BACKOFF_BASE, BACKOFF_MAX) : 0);
  const notBefore = earlier.at(-1)?.notBefore ?? 0;
  if (notBefore - now() > (failover.maxRetryAfter ?? Infinity)) return undefined;
  const at = Math.max(delay > 0 ? now() + delay : 0, notBefore);
  if (at >= exchange.deadline) return undefined;
  return !sent || afford(upstream, exchange, failed, error) ? { target, purpose: 'retry', at } : undefined;
}

/** Don't retry a one-time link, which may be used up, or a path that always fails, which would drain the retry budget. */
function isPointless({ paths, selector }: Upstream, exchange: Exchange): boolean {
  return (!exchange.grpc && isOneTimeLink(exchange)) || paths.isBroken(exchange, selector.rotation);
}

function afford(
  { budget, counters, events }: Upstream,
  exchange: Exchange,
  { status }: Attempt,
  error?: TransportError,
): boolean {
  // When a target dies, all its requests fail at once. Resending them adds no load, so they may overdraw the budget.
  const overdraft = error && error.kind !== 'timeout' ? counters.inFlight - 1 : 0;
  if (!budget || budget.withdraw(now(), overdraft)) return true;
  counters.retriesDenied++;
  if (events.wants('retry-denied')) events.emit('retry-denied', exchange.req, { status, error });
  return false;
}
