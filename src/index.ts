// Now, while no request's async context can be current.
import './time/context.js';

export { healthMonitor } from './health/monitor.js';
export { GatewayError } from './http/errors.js';
export { metrics } from './metrics/metrics.js';
export { handleUpgrades } from './upgrade/handle-upgrades.js';

export const createServiceProxy = onFirstUse(
  () => require('./proxy/create-proxy.js') as typeof import('./proxy/create-proxy.js'),
  'createServiceProxy',
);
export const createServiceRegistry = onFirstUse(
  () => require('./registry/registry.js') as typeof import('./registry/registry.js'),
  'createServiceRegistry',
);
export const createGateway = onFirstUse(
  () => require('./gateway/gateway.js') as typeof import('./gateway/gateway.js'),
  'createGateway',
);
export const statusPage = onFirstUse(
  () => require('./status/status-page.js') as typeof import('./status/status-page.js'),
  'statusPage',
);
export const redisStore = onFirstUse(
  () => require('./stores/redis-store.js') as typeof import('./stores/redis-store.js'),
  'redisStore',
);
export const announce = onFirstUse(
  () => require('./registration/announce.js') as typeof import('./registration/announce.js'),
  'announce',
);
export const requireServiceToken = onFirstUse(
  () => require('./auth/require-service-token.js') as typeof import('./auth/require-service-token.js'),
  'requireServiceToken',
);

/** A service that only announces itself or checks tokens should not load a gateway. */
function onFirstUse<Name extends string, Module extends Record<Name, (...args: never[]) => unknown>>(
  load: () => Module,
  name: Name,
): Module[Name] {
  return ((...args) => load()[name](...args)) as Module[Name];
}

export type { RequireServiceTokenOptions } from './auth/options.js';
export type { ServiceTokenGuard } from './auth/require-service-token.js';
export type { TargetView } from './balancing/options.js';
export type { BatchOptions, BatchResponse } from './batch/options.js';
export type { DiscoveryListener, DiscoveryProvider, DiscoveryRequest } from './discovery/provider.js';
export type { Gateway } from './gateway/gateway.js';
export type { GatewayConfig } from './gateway/options.js';
export type { GatewayPlugin } from './gateway/plan/plugins.js';
export type { ServiceHealth } from './health/monitor.js';
export type { ErrorCode } from './http/errors.js';
export type { ProxyRequest } from './http/request.js';
export type { ServiceMetrics } from './metrics/snapshot.js';
export type { ServiceProxyEvents } from './policy/events.js';
export type { ServiceProxy } from './proxy/create-proxy.js';
export type { ServiceProxyOptions } from './proxy/options.js';
export type { ProxyStatus } from './proxy/status.js';
export type { AnnounceOptions } from './registration/announce-options.js';
export type { Announcement } from './registration/announce.js';
export type { RegistrationApiOptions } from './registration/options.js';
export type { ServiceRegistry, ServiceRegistryOptions } from './registry/registry.js';
export type { RedisStore } from './stores/redis-store.js';
export type {
  CacheStore,
  RateLimitResult,
  RateLimitStore,
  RegistrationStore,
  ReplayStore,
  StoredInstance,
} from './stores/types.js';
export type { TargetInput } from './targets/options.js';
export type { ProxyResponse } from './transform/options.js';
