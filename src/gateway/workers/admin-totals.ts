// The primary's picture of all workers' services.
import { EventEmitter } from 'node:events';
import type { ProxyStatus } from '../../proxy/status.js';
import type { StatusSource } from '../../registry/status-page/source.js';
import type { ForwardedEvent, Reading, ServiceReading } from './admin-reading.js';
import { ServiceSum } from './admin-sum.js';

/** Every worker reports these for one and the same change. */
const COMMON_EVENTS = new Set<string>(['target-drained', 'target-enabled', 'targets-changed']);

export class Totals<Worker> implements StatusSource {
  private readonly emitter = new EventEmitter();
  readonly events = this.emitter as StatusSource['events'];
  readonly services = new Map<string, ServiceSum>();
  private readonly latest = new Map<Worker, Map<string, ServiceReading>>();
  private readonly unsent = new Map<Worker, ForwardedEvent[]>();

  list(): string[] {
    return [...this.services.keys()];
  }

  figures(id: string): ServiceSum | undefined {
    return this.services.get(id);
  }

  status(id: string): ProxyStatus {
    return this.services.get(id)!.status();
  }

  add(worker: Worker, { services, events }: Reading): void {
    const before = this.latest.get(worker);
    this.latest.set(worker, new Map(services.map((reading) => [reading.status.serviceId, reading])));
    for (const [id, reading] of this.latest.get(worker)!) {
      if (!this.services.has(id)) this.services.set(id, new ServiceSum());
      this.services.get(id)!.add(reading, before?.get(id));
    }
    this.unsent.set(worker, events);
  }

  /** Must follow `add` in the same tick. A silent worker keeps its services listed, but has no say in their state. */
  merge(alive: ReadonlySet<Worker>, silent: ReadonlySet<Worker>): void {
    for (const worker of this.latest.keys()) if (!alive.has(worker)) this.latest.delete(worker);
    const all = [...this.latest.keys()];
    const answering = all.filter((worker) => !silent.has(worker));
    for (const [id, service] of this.services) {
      const of = (workers: Worker[]) => workers.flatMap((worker) => this.latest.get(worker)!.get(id) ?? []);
      const readings = [of(answering), of(all)].find(({ length }) => length > 0);
      if (readings) service.merge(readings);
      // With no worker left, the totals wait for the replacements.
      else if (all.length > 0) this.services.delete(id);
    }
    for (const [worker, events] of this.unsent)
      for (const [name, ...args] of events)
        if (worker === answering[0] || !COMMON_EVENTS.has(name)) this.emitter.emit(name, ...args);
    this.unsent.clear();
  }
}
