// Where requests are counted: in this process, or in a store with a plan for when that fails.
import { GatewayError } from '../../core/http/errors.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { StoreGuard } from '../../stores/guard.js';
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
  const local = context.keep(
    'rateLimitCounts',
    { windowMs, maxBytes },
    () => new SlidingWindows(windowMs, maxBytes),
  );
  if (!store) return (id, max) => local.hit(id, max, now());

  const guard = context.keep('rateLimitStore', store, () => new StoreGuard(store, context));
  const prefix = `${JSON.stringify(context.serviceId)}${context.limitScope ?? ''}:`;
  return async (id, max) => {
    try {
      const result = await guard.call(async () => checked(await store.hit(prefix + id, windowMs, max)));
      // So that an outage does not hand everyone a new allowance.
      if (result.allowed && onStoreError === 'local') local.hit(id, max, now());
      return result;
    } catch (cause) {
      if (onStoreError === 'deny')
        throw new GatewayError('store_unavailable', { cause, headers: { 'retry-after': '1' } });
      return onStoreError === 'local' ? local.hit(id, max, now()) : undefined;
    }
  };
}

function checked(result: RateLimitResult | undefined): RateLimitResult {
  if (
    typeof result?.allowed === 'boolean' &&
    Number.isInteger(result.count) &&
    Number.isFinite(result.resetMs)
  )
    return result;
  throw new TypeError("The store's hit() must give { allowed, count, resetMs }");
}
