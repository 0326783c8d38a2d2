import type { ServiceState } from '../../telemetry/health-monitor.js';
import { snapshot, type ServiceMetrics } from '../../telemetry/metrics/snapshot.js';
import type { ProxyStatus } from '../../proxy/status.js';
import type { StatusSource } from './source.js';

export interface StatusReport {
  status: ServiceState;
  /** An ISO time. */
  time: string;
  /** A service that has closed has no `latency`. */
  services: Record<string, ProxyStatus & Partial<Pick<ServiceMetrics, 'latency'>>>;
}

/** The present state of a registry's services, ready for JSON. */
export function reportOf(source: StatusSource): StatusReport {
  const services = source.list().map((id) => {
    const figures = source.figures(id);
    return [id, { ...source.status(id), latency: figures && snapshot(figures).latency }] as const;
  });
  return {
    status: overallState(services.map(([, { status }]) => status)),
    time: new Date().toISOString(),
    services: Object.fromEntries(services),
  };
}

/** `up` or `down` when every service is, else `degraded`. */
export function overallState(states: readonly ServiceState[]): ServiceState {
  if (states.every((state) => state === 'up')) return 'up';
  return states.every((state) => state === 'down') ? 'down' : 'degraded';
}
