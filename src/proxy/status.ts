import type { Destination } from '../brokers/broker.js';
import type { CacheStatus } from '../policies/cache/cache.js';
import type { DiscoveryStatus } from '../upstream/discovery/discovery.js';
import type { ServiceState } from '../telemetry/health-monitor.js';
import type { Counters } from '../core/policy/counters.js';
import type { ConcurrencyStatus } from '../upstream/resilience/concurrency.js';
import type { HedgingStatus } from '../upstream/resilience/hedging.js';
import type { TargetStatus } from '../upstream/targets/target.js';

/** Each is there while its policy is on. */
export interface PolicyStatus {
  broker?: Destination;
  discovery?: DiscoveryStatus;
  cache?: CacheStatus;
  hedging?: HedgingStatus;
  concurrency?: ConcurrencyStatus;
}

export interface ProxyStatus extends PolicyStatus {
  serviceId: string;
  status: ServiceState;
  /** Whether `close()` has been called. */
  closed: boolean;
  /** This proxy's requests under way, open tunnels included. */
  inFlight: number;
  /** The same figures as in `metrics.get`. */
  counters: Counters;
  targets: Record<string, TargetStatus>;
}
