import type { Resource as Kept } from '../../core/policy/context.js';
import type { Exchange } from '../../core/http/exchange.js';
import type { Entry } from './entry.js';
import type { CacheRequest, Resource } from './request.js';

export interface CacheStatus {
  /** Entries in this process's memory; 0 with a `store`. */
  entries: number;
  /** What they count for against `maxBytes`. */
  bytes: number;
}

/** One stretch of a resource's life in a shared store, from one invalidation to the next. */
export interface Generation {
  token: string;
  expiresAt: number;
}

export interface Found {
  entry: Entry | undefined;
  /** What the resource is known to vary by. */
  vary: readonly string[];
  /** A shared store's, unless it could not be reached. */
  generation?: Generation | undefined;
}

/** Where entries live: in memory, or in a shared store. Only `purge` can fail. */
export interface Entries extends Kept {
  find(request: CacheRequest): Found | Promise<Found>;
  /** Whether `save` can do anything after this look-up. */
  accepts(found: Found): boolean;
  save(request: CacheRequest, found: Found, entry: Entry): void | Promise<void>;
  /** Removes what the look-up found. */
  remove(request: CacheRequest, found: Found): void;
  /** The mounts that entries may have been stored under; see `Mounts`. */
  knownMounts(exchange: Exchange): readonly string[] | Promise<readonly string[]>;
  invalidate(resources: readonly Resource[], exchange: Exchange): void | Promise<void>;
  purge(pathPrefix: string): void | Promise<void>;
  status(): CacheStatus;
}
