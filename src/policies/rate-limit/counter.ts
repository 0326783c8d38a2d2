// Where requests are counted: in this process, in the workers' primary, or in a store with a plan for when that fails.
import { asError, GatewayError } from '../../core/http/errors.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { StoreGuard } from '../../stores/guard.js';
import { worker } from '../../stores/peers.js';
import type { RateLimitResult } from '../../stores/types.js';
import { now } from '../../core/time/alarm.js';
import type { RateLimitSettings } from './options.js';
import { SlidingWindows } from './window.js';

/** Gives nothing for a request that goes through uncounted. */
export type Counter = (id: string, max: number) => RateLimitResult | Promise<RateLimitResult | undefined>;

export function createCounter(
  { windowMs, maxBytes, store, onStoreError }: RateLimitSettings,
  context: PolicyContext,
): Counter {
  const prefix = `${JSON.stringify(context.serviceId)}${context.limitScope ?? ''}:`;
  if (!store && worker.peers) {
    const hit = worker.peers.counter({ name: prefix, windowMs, maxBytes });
    // A busy primary is waited for. Counting here meanwhile would give each worker an allowance of its own.
    return (id, max) =>
      hit(id, max).catch((cause: unknown) => {
        context.counters.storeErrors++;
        void context.events.emit('store-error', asError(cause));
        if (onStoreError === 'allow') return undefined;
        throw unavailable(cause);
      });
  }

  const local = context.keep(
    'rateLimitCounts',
    { windowMs, maxBytes },
    () => new SlidingWindows(windowMs, maxBytes),
  );
  if (!store) return (id, max) => local.hit(id, max, now());

  const guard = context.keep('rateLimitStore', store, () => new StoreGuard(store, context));
  return async (id, max) => {
    try {
      const result = await guard.call(async () => checked(await store.hit(prefix + id, windowMs, max)));
      // So that an outage does not hand everyone a new allowance.
      if (result.allowed && onStoreError === 'local') local.hit(id, max, now());
      return result;
    } catch (cause) {
      if (onStoreError === 'deny') throw unavailable(cause);
      return onStoreError === 'local' ? local.hit(id, max, now()) : undefined;
    }
  };
}

const unavailable = (cause: unknown): GatewayError =>
  new GatewayError('store_unavailable', { cause, headers: { 'retry-after': '1' } });

function checked(result: RateLimitResult | undefined): RateLimitResult {
  if (
    typeof result?.allowed === 'boolean' &&
    Number.isInteger(result.count) &&
    Number.isFinite(result.resetMs)
  )
    return result;
  throw new TypeError("The store's hit() must give { allowed, count, resetMs }");
}
