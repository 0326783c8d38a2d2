// Now, while no request's async context can be current.
import './core/time/context.js';
// Now, before a test can replace Node's timers.
import './core/time/clock.js';

export { healthMonitor } from './telemetry/health-monitor.js';
export { GatewayError } from './core/http/errors.js';
export { metrics } from './telemetry/metrics/metrics.js';
export { handleUpgrades } from './proxy/entrances/upgrade/handle-upgrades.js';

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
  () =>
    require('./registry/status-page/status-page.js') as typeof import('./registry/status-page/status-page.js'),
  'statusPage',
);
export const redisStore = onFirstUse(
  () => require('./stores/redis-store.js') as typeof import('./stores/redis-store.js'),
  'redisStore',
);
export const announce = onFirstUse(
  () =>
    require('./registry/registration/announce.js') as typeof import('./registry/registration/announce.js'),
  'announce',
);
export const requireServiceToken = onFirstUse(
  () =>
    require('./policies/auth/require-service-token.js') as typeof import('./policies/auth/require-service-token.js'),
  'requireServiceToken',
);
export const createBrokerService = onFirstUse(
  () => require('./brokers/service/service.js') as typeof import('./brokers/service/service.js'),
  'createBrokerService',
);

/** A service that only announces itself or checks tokens should not load a gateway. */
function onFirstUse<Name extends string, Module extends Record<Name, (...args: never[]) => unknown>>(
  load: () => Module,
  name: Name,
): Module[Name] {
  return ((...args) => load()[name](...args)) as Module[Name];
}

export type { BrokerMessage } from './brokers/service/message.js';
export type { BrokerListenOptions, BrokerServiceOptions } from './brokers/service/options.js';
export type { BrokerHandler, BrokerService } from './brokers/service/types.js';
export type { RequireServiceTokenOptions } from './policies/auth/options.js';
export type { ServiceTokenGuard } from './policies/auth/require-service-token.js';
export type { TargetView } from './upstream/balancing/options.js';
export type { BatchOptions, BatchResponse } from './registry/batch/options.js';
export type {
  DiscoveryListener,
  DiscoveryProvider,
  DiscoveryRequest,
} from './upstream/discovery/provider.js';
export type { Gateway } from './gateway/gateway.js';
export type { GatewayConfig } from './gateway/options.js';
export type { GatewayPlugin } from './gateway/plan/plugins.js';
export type { ServiceHealth } from './telemetry/health-monitor.js';
export type { ErrorCode } from './core/http/errors.js';
export type { HookRequest, HookResponse } from './core/http/hook-arguments.js';
export type { ProxyRequest } from './core/http/request.js';
export type { ServiceMetrics } from './telemetry/metrics/snapshot.js';
export type { ServiceProxyEvents } from './core/policy/events.js';
export type { ProxyHandler, ServiceProxy } from './proxy/create-proxy.js';
export type { ProxyOverrides } from './proxy/overrides.js';
export type { ServiceProxyOptions } from './proxy/options.js';
export type { ProxyStatus } from './proxy/status.js';
export type { AnnounceOptions } from './registry/registration/announce-options.js';
export type { Announcement } from './registry/registration/announce.js';
export type { RegistrationApiOptions } from './registry/registration/options.js';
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
export type { HttpProxyOptions } from './upstream/transport/http-proxy/options.js';
export type { BrokerOptions } from './upstream/transport/broker/options.js';
export type { TargetInput } from './upstream/targets/options.js';
export type { ProxyResponse } from './policies/transform/options.js';
export type { ValidateOptions } from './policies/validate/options.js';
