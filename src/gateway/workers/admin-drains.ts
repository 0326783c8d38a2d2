// The drains that operators have asked for, so that a worker that starts later has them too.
import type { ServiceRegistry } from '../../registry/registry.js';

export interface Drain {
  service: string;
  target: string;
}

/** Past this, the oldest is no longer passed to new workers. */
const MAX_DRAINS = 10_000;

/** A pool takes a URL with or without its last slash. */
const keyOf = ({ service, target }: Drain): string => JSON.stringify([service, target.replace(/\/$/, '')]);

export class Drains {
  private readonly byKey = new Map<string, Drain>();

  list(): Drain[] {
    return [...this.byKey.values()];
  }

  set({ service, target }: Drain, drained: boolean): void {
    const key = keyOf({ service, target });
    if (drained) this.byKey.set(key, { service, target });
    else this.byKey.delete(key);
    if (this.byKey.size > MAX_DRAINS) this.byKey.delete(this.byKey.keys().next().value!);
  }

  dropWhere(done: (drain: Drain) => boolean): void {
    for (const [key, drain] of this.byKey) if (done(drain)) this.byKey.delete(key);
  }
}

/** In a worker: a drain waits until discovery or a registration has brought its target. */
export function drainer(registry: ServiceRegistry): (drain: Drain, drained: boolean) => void {
  const waiting = new Drains();
  const apply = ({ service, target }: Drain): boolean => {
    try {
      registry.getProxy(service).drain(target);
      return true;
    } catch {
      return false;
    }
  };
  // A service that is being created is not listed yet. No request is served before a microtask.
  registry.on('targets-changed', (id) =>
    queueMicrotask(() => waiting.dropWhere((drain) => drain.service === id && apply(drain))),
  );
  return (drain, drained) => waiting.set(drain, drained && !apply(drain));
}
