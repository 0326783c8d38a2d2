// What a shared store must do. Any method may reject or hang: callers wait `STORE_TIMEOUT` and carry on.

/** The longest that a request waits for a store, in ms. It is under the documented 100 because timers fire late. */
export const STORE_TIMEOUT = 80;

export interface StoreLifecycle {
  /** Resolves once the store is connected. */
  ready?(): Promise<void>;
  /** Called by each user of the store. The result is called when that user closes. */
  retain?(): () => void | Promise<void>;
}

/** Holds opaque cache entries. Keys start with the service and the path, so a purge is a prefix. */
export interface CacheStore extends StoreLifecycle {
  getEntry(key: string): Promise<Buffer | undefined>;
  /** The store may drop the entry after `ttl` milliseconds, or earlier. */
  setEntry(key: string, entry: Buffer, ttl: number): Promise<void>;
  deleteEntry(key: string): Promise<void>;
  deleteEntries(keyPrefix: string): Promise<void>;
}

export interface RateLimitResult {
  allowed: boolean;
  /** Requests in the window, this one included if it was allowed. */
  count: number;
  /** Milliseconds until the window has room again, or more room. */
  resetMs: number;
}

export interface RateLimitStore extends StoreLifecycle {
  /** Atomically counts one request if fewer than `max` were counted in the last `windowMs`. */
  hit(key: string, windowMs: number, max: number): Promise<RateLimitResult>;
}

/** Remembers one-time values, so that a second use can be refused. */
export interface ReplayStore extends StoreLifecycle {
  /** Atomically: true for the first call with this id in `ttl` milliseconds, false for any other. */
  claim(id: string, ttl: number): Promise<boolean>;
}

export interface StoredInstance {
  key: string;
  value: string;
  /** Milliseconds until it expires. */
  ttl: number;
}

/** Holds self-registered instances as opaque text, each for a limited time. */
export interface RegistrationStore extends StoreLifecycle {
  setInstance(key: string, value: string, ttl: number): Promise<void>;
  /** Atomically: if the key has not expired, gives it `ttl` milliseconds from now and returns its value. */
  renewInstance(key: string, ttl: number): Promise<string | undefined>;
  /** All that have not expired. */
  listInstances(): Promise<StoredInstance[]>;
}
