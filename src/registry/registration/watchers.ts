import type { DiscoveryListener, DiscoveryRequest } from '../../upstream/discovery/provider.js';
import type { InstanceTable } from './table.js';
import { BACKGROUND } from '../../core/time/context.js';

interface Watcher {
  request: DiscoveryRequest;
  listener: DiscoveryListener;
  /** The last thing sent to the listener. An error before any list leaves this at `nothing`. */
  lastSent: 'nothing' | 'list' | 'error';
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
    const watcher: Watcher = { request, listener, lastSent: 'nothing' };
    this.all.add(watcher);
    request.signal.addEventListener('abort', () => this.all.delete(watcher), { once: true });
    // Deferred, because the program may be about to call `registrationApi` with a store.
    BACKGROUND.run(() => setImmediate(() => this.publish()));
  }

  /** Sends the list to each watcher for which it changed, or which has had none since it began or since an error. */
  publish(): void {
    const changed = new Set(this.table.takeChanges());
    for (const watcher of this.all) {
      const { serviceName, protocol } = watcher.request;
      const needsList = this.complete()
        ? watcher.lastSent !== 'list'
        : watcher.lastSent === 'nothing' && this.table.has(serviceName);
      if (!needsList && !changed.has(serviceName)) continue;
      watcher.lastSent = 'list';
      watcher.listener.update(this.table.addresses(serviceName).map((address) => `${protocol}://${address}`));
    }
  }

  fail(error: Error): void {
    for (const watcher of this.all) {
      if (watcher.lastSent === 'list') watcher.lastSent = 'error';
      watcher.listener.error(error);
    }
  }
}
