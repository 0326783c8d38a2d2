// `by: 'user'` counts after `auth` has decided: a verified client by its name, and any other by its address.
import { LRUCache } from 'lru-cache';
import type { Exchange, Stage } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { now } from '../../core/time/alarm.js';
import type { AuthStage } from '../auth/stage.js';
import { byAddress, byUser } from './keys.js';
import type { RateLimitSettings } from './options.js';
import { RateLimiter } from './stage.js';

const MAX_LOCKED = 10_000;

const showsKey = ({ headers }: Exchange): boolean => headers['x-api-key'] !== undefined;

export function userLimitStage(settings: RateLimitSettings, context: PolicyContext, auth: AuthStage): Stage {
  const limiter = new RateLimiter(settings, context);
  // If keys were still checked for an address that is over its limit, a right guess would stand out from the 429s.
  const lockedUntil = new LRUCache<string, number>({ max: MAX_LOCKED });

  async function countFailure(exchange: Exchange, refusal: Reply): Promise<Reply> {
    const client = byAddress(exchange);
    const lock = (seconds: number): void => {
      if (showsKey(exchange)) lockedUntil.set(client.id, now() + seconds * 1000);
    };
    return limiter.handle(exchange, { next: () => Promise.resolve(refusal), client, onRefusal: lock });
  }

  return (next) => {
    const check = auth((exchange, apiKey) => {
      const user = byUser(exchange.subject, apiKey, settings.store !== undefined);
      return limiter.handle(exchange, { next, user });
    }, countFailure);

    return (exchange) => {
      if (lockedUntil.size === 0 || !showsKey(exchange)) return check(exchange);
      const client = byAddress(exchange);
      const left = (lockedUntil.get(client.id) ?? 0) - now();
      return left > 0 ? limiter.refuse(exchange, client, Math.ceil(left / 1000)) : check(exchange);
    };
  };
}
