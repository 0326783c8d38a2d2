// The routes of a service may each have a cache, or none. A write on any of them makes entries out of date in all.
import type { Stage } from '../../core/http/exchange.js';
import { isSafe } from '../../core/http/methods.js';
import type { FillHost } from './fill.js';
import { changedBy } from './invalidation.js';

/** `caches` gives the service's caches as they are now. */
export function invalidateAllStage(caches: () => readonly object[]): Stage {
  return (next) => (exchange) => {
    if (isSafe(exchange.method)) return next(exchange);
    return next(exchange).then(async (reply) => {
      if (reply.status >= 400) return reply;
      const invalidate = async ({ entries, fills, settings, workers }: FillHost): Promise<void> => {
        // Another route may reach the same resource under another mount.
        const changed = changedBy(exchange, reply, settings, await entries.knownMounts(exchange));
        fills.invalidate(changed);
        await entries.invalidate(changed, exchange);
        await workers?.invalidate(exchange, reply);
      };
      await Promise.all((caches() as FillHost[]).map(invalidate));
      return reply;
    });
  };
}
