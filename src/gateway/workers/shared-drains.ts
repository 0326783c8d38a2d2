// Keeps this worker's drained targets the same as the others'. The primary puts all changes in one order.
import type { Drainable } from '../../stores/peers.js';
import type { Channel } from './channel.js';
import { drainKey, recordDrain, type Drain } from './shared-messages.js';

export class SharedDrains {
  private readonly drains = new Map<string, Drain>();
  /** This worker's changes that have not come back yet. Whatever arrives before them is older. */
  private readonly unconfirmed = new Map<string, number>();
  private registry: Drainable | undefined;
  private applying: string | undefined;

  constructor(private readonly primary: Channel) {
    primary.handle('shared:drain', (drain) => {
      const key = drainKey(drain);
      const waiting = this.unconfirmed.get(key) ?? 0;
      if (waiting === 0) {
        recordDrain(this.drains, drain);
        this.apply(drain);
      } else if (drain.own) {
        if (waiting > 1) this.unconfirmed.set(key, waiting - 1);
        else this.unconfirmed.delete(key);
      }
    });
  }

  /** Called after each config is applied. A gateway that a plugin builds later is not followed. */
  follow(registry: Drainable): void {
    if (!this.registry) {
      this.registry = registry;
      const report = (drained: boolean) => (service: string, target: string) =>
        this.report({ service, target, drained });
      registry.on('target-drained', report(true));
      registry.on('target-enabled', report(false));
      // Discovery may name a target only after its drain has arrived.
      // A service that is being created is not listed yet, and no request is served before a microtask.
      registry.on('targets-changed', (service: string) =>
        queueMicrotask(() => {
          for (const drain of this.drains.values()) if (drain.service === service) this.apply(drain);
        }),
      );
    }
    for (const drain of this.drains.values()) this.apply(drain);
  }

  forget(service: string): void {
    for (const drain of this.drains.values())
      if (drain.service === service) this.report({ ...drain, drained: false });
  }

  private report(drain: Drain): void {
    const key = drainKey(drain);
    if (this.applying === `${drain.drained}${key}`) return;
    recordDrain(this.drains, drain);
    this.unconfirmed.set(key, (this.unconfirmed.get(key) ?? 0) + 1);
    this.primary.notify('shared:drain', drain);
  }

  private apply(drain: Drain): void {
    this.applying = `${drain.drained}${drainKey(drain)}`;
    try {
      this.registry?.getProxy(drain.service)[drain.drained ? 'drain' : 'enable'](drain.target);
    } catch {
      // This worker does not know the service or the target yet.
    }
    this.applying = undefined;
  }
}
