// A worker's figures as plain data, for the primary to add up.
import type { GrpcStatus } from '../../core/http/grpc-status.js';
import type { ProxyStatus } from '../../proxy/status.js';
import type { ServiceRegistry } from '../../registry/registry.js';
import { LISTED_EVENTS } from '../../registry/status-page/event-list.js';
import { openServices, type ServiceRecord } from '../../telemetry/metrics/open-services.js';

export interface ServiceReading {
  status: ProxyStatus;
  routerOnly: boolean;
  /** What `status.targets` does not say, by URL. */
  targets: Record<string, { unfit: number; down: boolean }>;
  byStatusClass: number[];
  byDuration: number[];
  byGrpcStatus: Partial<Record<GrpcStatus, number>>;
  totalDuration: number;
  tooManyRequests: number;
  /** Only those since the last reading. */
  durations: number[];
}

export type ForwardedEvent = [name: (typeof LISTED_EVENTS)[number], service: string, ...details: unknown[]];

export interface Reading {
  services: ServiceReading[];
  events: ForwardedEvent[];
}

/** Caps for one reading. The newest are kept. */
const MAX_EVENTS = 100;
const MAX_DURATIONS = 256;

export function reader(registry: ServiceRegistry): () => Reading {
  const events: ForwardedEvent[] = [];
  for (const name of LISTED_EVENTS)
    registry.on(name, (service: string, ...details: unknown[]) => {
      if (events.push([name, service, ...details]) > MAX_EVENTS) events.shift();
    });
  const reported = new WeakMap<ServiceRecord, number>();

  const read = (id: string, record: ServiceRecord): ServiceReading => {
    const { routerOnly, byStatusClass, byDuration, totalDuration, tooManyRequests } = record;
    const responses = byStatusClass.reduce((sum, count) => sum + count);
    const unreported = responses - (reported.get(record) ?? 0);
    reported.set(record, responses);
    return {
      status: registry.getProxy(id).status(),
      routerOnly,
      targets: Object.fromEntries(record.targets.map(({ url, unfit, down }) => [url, { unfit, down }])),
      byStatusClass,
      byDuration,
      byGrpcStatus: Object.fromEntries(record.byGrpcStatus),
      totalDuration,
      tooManyRequests,
      durations: record.recentDurations.latest(Math.min(unreported, MAX_DURATIONS)),
    };
  };
  return () => ({
    services: registry.list().flatMap((id) => {
      const record = openServices.get(id);
      return record ? [read(id, record)] : [];
    }),
    events: events.splice(0),
  });
}
