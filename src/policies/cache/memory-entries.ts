// Entries in this process: least recently used go first, and an index finds all of a resource's.
import type { LRUCache } from 'lru-cache';
import type { CacheStatus, Entries, Found } from './entries.js';
import type { Entry } from './entry.js';
import { Mounts } from './mounts.js';
import type { CacheSettings } from './options.js';
import type { CacheRequest, Resource } from './request.js';
import { NO_VARY, variantOf } from './vary.js';

/** Roughly what the objects around an entry's bytes take. */
const OVERHEAD = 1024;
/** A resource can change what it varies by, as when only cross-origin requests get `Vary: Origin`. */
const MAX_VARY_LISTS = 4;
const NOTHING: Found = { entry: undefined, vary: NO_VARY };

interface Group extends Resource {
  /** The latest first. */
  varyLists: (readonly string[])[];
  items: Map<string, Item>;
}

interface Item extends Found {
  entry: Entry;
  group: Group;
  key: string;
}

export class MemoryEntries implements Entries {
  private readonly mounts = new Mounts();
  private readonly groups = new Map<string, Group>();
  private readonly recency: LRUCache<Item, Item>;

  constructor(private readonly settings: CacheSettings) {
    const { LRUCache } = require('lru-cache') as typeof import('lru-cache');
    // Its own `max` would reserve room for every entry at once.
    this.recency = new LRUCache({ maxSize: settings.maxBytes, dispose: (item) => this.unlist(item) });
  }

  find(request: CacheRequest): Found {
    this.mounts.note(request.exchange);
    const group = this.groups.get(request.name);
    if (!group) return NOTHING;
    for (const vary of group.varyLists) {
      const item = group.items.get(keyOf(request, vary));
      if (item) return this.recency.get(item)!;
    }
    return { entry: undefined, vary: group.varyLists[0]! };
  }

  accepts(): boolean {
    return true;
  }

  save(request: CacheRequest, _found: Found, entry: Entry): void {
    const { name, path } = request;
    const { vary, headers, spellings } = entry.head;
    const key = keyOf(request, vary);
    // The headers are held twice: as they came, and ready for a hit.
    const size =
      OVERHEAD +
      name.length +
      key.length +
      2 * JSON.stringify(headers).length +
      JSON.stringify(spellings ?? {}).length +
      entry.body.length;
    this.remove(request);
    if (size > this.settings.maxBytes) return;

    let group = this.groups.get(name);
    if (!group) this.groups.set(name, (group = { name, path, varyLists: [], items: new Map() }));
    const others = group.varyLists.filter((list) => list.join() !== vary.join());
    group.varyLists = [vary, ...others].slice(0, MAX_VARY_LISTS);
    const item = { entry, vary, group, key };
    const replaced = group.items.get(key);
    group.items.set(key, item);
    if (replaced) this.recency.delete(replaced);
    this.recency.set(item, item, { size });
    if (this.recency.size > this.settings.maxSize) this.recency.pop();
  }

  remove(request: CacheRequest): void {
    const group = this.groups.get(request.name);
    for (const vary of group?.varyLists ?? []) {
      const item = group!.items.get(keyOf(request, vary));
      if (item) this.recency.delete(item);
    }
  }

  knownMounts(): string[] {
    return this.mounts.list();
  }

  invalidate(resources: readonly Resource[]): void {
    for (const { name } of resources) this.drop(this.groups.get(name));
  }

  purge(pathPrefix: string): void {
    for (const group of this.groups.values()) if (group.path.startsWith(pathPrefix)) this.drop(group);
  }

  status(): CacheStatus {
    return { entries: this.recency.size, bytes: this.recency.calculatedSize };
  }

  close(final: boolean): void {
    if (final) this.purge('');
  }

  private drop(group: Group | undefined): void {
    for (const item of group?.items.values() ?? []) this.recency.delete(item);
  }

  private unlist(item: Item): void {
    const { group, key } = item;
    if (group.items.get(key) === item) group.items.delete(key);
    if (group.items.size === 0) this.groups.delete(group.name);
  }
}

function keyOf({ slot, exchange }: CacheRequest, vary: readonly string[]): string {
  return vary.length === 0 ? slot : slot + variantOf(vary, exchange);
}
