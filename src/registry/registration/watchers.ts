import type { DiscoveryListener, DiscoveryRequest } from '../../upstream/discovery/provider.js';
import type { InstanceTable } from './table.js';
import { BACKGROUND } from '../../core/time/context.js';

interface Watcher {
  request: DiscoveryRequest;
  listener: DiscoveryListener;
  /** What it was last told. An error before any list leaves this at `nothing`. */
  told: 'nothing' | 'list' | 'error';
}

/** The provider behind `discovery: { type: 'registry' }`. */
export class Watchers {
  private readonly all = new Set<Watcher>();

  /** While `complete` is false, an empty list would only mean that the store has not been read. */
  constructor(
    private readonly table: InstanceTable,
    private readonly complete: () => boolean,
  ) {}

  watch(request: DiscoveryRequest, listener: DiscoveryListener): void {
    if (request.signal.aborted) return;
    const watcher: Watcher = { request, listener, told: 'nothing' };
    this.all.add(watcher);
    request.signal.addEventListener('abort', () => this.all.delete(watcher), { once: true });
    // The program may be about to call `registrationApi` with a store.
    BACKGROUND.run(() => setImmediate(() => this.publish()));
  }

  /** Tells each watcher whose list has changed, or who is owed one. */
  publish(): void {
    const changed = new Set(this.table.takeChanges());
    for (const watcher of this.all) {
      const { serviceName, protocol } = watcher.request;
      const owed = this.complete()
        ? watcher.told !== 'list'
        : watcher.told === 'nothing' && this.table.has(serviceName);
      if (!owed && !changed.has(serviceName)) continue;
      watcher.told = 'list';
      watcher.listener.update(this.table.addresses(serviceName).map((address) => `${protocol}://${address}`));
    }
  }

  fail(error: Error): void {
    for (const watcher of this.all) {
      if (watcher.told === 'list') watcher.told = 'error';
      watcher.listener.error(error);
    }
  }
}
