// Each worker has its own entries, so that a hit costs no message. Only writes and purges travel between them.
import type { Exchange } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { PolicyContext } from '../../core/policy/context.js';
import type { CacheChange, Peers } from '../../stores/peers.js';
import { asError } from '../../core/http/errors.js';
import type { Fills } from './fills.js';
import { resourcesOf, writeOf } from './invalidation.js';
import type { MemoryEntries } from './memory-entries.js';
import type { CacheSettings } from './options.js';

interface Cache {
  settings: CacheSettings;
  entries: MemoryEntries;
  fills: Fills;
}

/** By service. */
const open = new Map<string, Set<Cache>>();
/** Several caches of a service may see one write. One message reaches them all. */
const told = new WeakMap<Reply, Promise<void>>();

export class OtherWorkers {
  constructor(
    private readonly peers: Peers,
    private readonly cache: Cache,
    private readonly context: PolicyContext,
  ) {
    open.set(context.serviceId, (open.get(context.serviceId) ?? new Set<Cache>()).add(cache));
  }

  /** Never rejects: the target has carried out the write, and the client must hear that. */
  invalidate(exchange: Exchange, reply: Reply): Promise<void> {
    const { serviceId: service, counters, events } = this.context;
    const telling =
      told.get(reply) ??
      this.peers.changeCaches({ service, write: writeOf(exchange, reply) }).catch((error: unknown) => {
        counters.storeErrors++;
        void events.emit('store-error', asError(error));
      });
    told.set(reply, telling);
    return telling;
  }

  purge(pathPrefix: string): Promise<void> {
    return this.peers.changeCaches({ service: this.context.serviceId, purge: pathPrefix });
  }

  close(): void {
    const caches = open.get(this.context.serviceId);
    caches?.delete(this.cache);
    if (caches?.size === 0) open.delete(this.context.serviceId);
  }
}

export function applyCacheChange(change: CacheChange): void {
  for (const { settings, entries, fills } of open.get(change.service) ?? []) {
    if ('purge' in change) {
      fills.purge(change.purge);
      entries.purge(change.purge);
    } else {
      const changed = resourcesOf(change.write, settings, entries.knownMounts());
      fills.invalidate(changed);
      entries.invalidate(changed);
    }
  }
}
