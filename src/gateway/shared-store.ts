import { isPlainObject, sameSettings } from '../core/options/plain.js';
import type { RedisSentinelOptions } from '../stores/redis-options.js';
import { redisStore, type RedisStore } from '../stores/redis-store.js';
import type { Plan } from './plan/plan.js';
import type { Options } from './plan/services.js';

const STORED = ['cache', 'rateLimit'];

export interface SharedStore {
  settings: NonNullable<Plan['redis']>;
  store: RedisStore;
}

/** The same settings give the same store, so its connection and whatever uses it outlive a reload. */
export function sharedStore(
  settings: Plan['redis'],
  before: SharedStore | undefined,
): SharedStore | undefined {
  if (!settings) return undefined;
  if (sameSettings(settings, before?.settings)) return before;
  const { prefix, url, ...sentinels } = settings as { url?: string; prefix?: string };
  return { settings, store: redisStore(url ?? (sentinels as RedisSentinelOptions), { prefix }) };
}

/** Gives the store to each cache and rate limit that has none of its own. */
export function withStore(options: Options, shared: SharedStore | undefined): Options {
  const result = { ...options };
  for (const name of shared ? STORED : []) {
    const block = options[name] === true ? { enabled: true } : options[name];
    if (isPlainObject(block) && block.enabled)
      result[name] = { ...block, store: block.store ?? shared!.store };
  }
  return result;
}

/** The same for a route's own policies, where a block needs no `enabled`. Its service's own store comes first. */
export function withRouteStore(
  policies: Options,
  service: Options,
  shared: SharedStore | undefined,
): Options {
  const result = { ...policies };
  for (const name of shared ? STORED : []) {
    const [block, inherited] = [policies[name] === true ? {} : policies[name], service[name]];
    if (isPlainObject(block) && !(isPlainObject(inherited) && inherited.store))
      result[name] = { ...block, store: block.store ?? shared!.store };
  }
  return result;
}
