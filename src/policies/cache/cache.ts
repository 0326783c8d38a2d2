// A shared HTTP cache (RFC 9111, RFC 5861).
import type { Stage } from '../../core/http/exchange.js';
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import { worker } from '../../stores/peers.js';
import type { CacheStatus, Entries } from './entries.js';
import type { FillHost } from './fill.js';
import { Fills } from './fills.js';
import { MemoryEntries } from './memory-entries.js';
import type { CacheSettings } from './options.js';
import { SharedEntries } from './shared-entries.js';
import { cacheHandler } from './stage.js';
import { OtherWorkers } from './workers.js';

export type { CacheStatus };

export function cacheStage(settings: CacheSettings, context: PolicyContext): Stage {
  const state = context.keep('cache', settings, () => new CacheState(settings, context));
  return (next) => cacheHandler(state, context.counters, next);
}

class CacheState implements FillHost, Resource {
  readonly entries: Entries;
  readonly fills: Fills;
  readonly workers: OtherWorkers | undefined;

  constructor(
    readonly settings: CacheSettings,
    context: PolicyContext,
  ) {
    this.entries = settings.store ? new SharedEntries(settings.store, context) : new MemoryEntries(settings);
    this.fills = new Fills(settings.maxBytes);
    const { entries, fills } = this;
    if (worker.peers && entries instanceof MemoryEntries)
      this.workers = new OtherWorkers(worker.peers, { settings, entries, fills }, context);
  }

  async purge(pathPrefix: unknown = '/'): Promise<void> {
    // Anything else would match nothing, and leave the caller believing that it had purged.
    if (typeof pathPrefix !== 'string' || !/^\/[^?]*$/.test(pathPrefix))
      throw new TypeError(
        'purge expects a path prefix that starts with "/" and has no query, or no argument',
      );
    this.fills.purge(pathPrefix);
    await this.entries.purge(pathPrefix);
    await this.workers?.purge(pathPrefix);
  }

  async ready(): Promise<void> {
    await this.entries.ready?.();
  }

  status(): CacheStatus {
    return this.entries.status();
  }

  async close(final: boolean): Promise<void> {
    this.workers?.close();
    this.fills.close(final);
    await this.entries.close?.(final);
  }
}
