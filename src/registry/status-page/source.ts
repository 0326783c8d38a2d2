import type { TypedEmitter } from '../../core/policy/events.js';
import type { ProxyStatus } from '../../proxy/status.js';
import type { ServiceFigures } from '../../telemetry/metrics/figures.js';
import { openServices } from '../../telemetry/metrics/open-services.js';
import type { RegistryEvents } from '../events.js';
import type { ServiceRegistry } from '../registry.js';

/** What the page and the report show: one registry, or the sum of the workers' registries. */
export interface StatusSource {
  readonly events: TypedEmitter<RegistryEvents>;
  list(): string[];
  /** `undefined` for a service that has closed. */
  figures(id: string): ServiceFigures | undefined;
  status(id: string): ProxyStatus;
}

const sources = new WeakMap<ServiceRegistry, StatusSource>();

/** Always the same one for a registry, so that its pages share a recorder. */
export function sourceOf(registry: ServiceRegistry): StatusSource {
  if (!sources.has(registry))
    sources.set(registry, {
      events: registry,
      list: () => registry.list(),
      figures: (id) => openServices.get(id),
      status: (id) => registry.getProxy(id).status(),
    });
  return sources.get(registry)!;
}
