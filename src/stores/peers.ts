// How state that has no store reaches the other workers. Policies see only this, and never node:cluster.
import type { EventEmitter } from 'node:events';
import type { RateLimitResult, RegistrationStore, ReplayStore, StoredInstance } from './types.js';

export interface LimitTable {
  /** The service, and the route if the limit is its own. */
  name: string;
  windowMs: number;
  maxBytes: number;
}

/** A write that has succeeded, in a form that any cache of the service can apply. */
export interface Write {
  method: string;
  /** The client's own URL, and then those that the reply names. */
  urls: { path: string; query: string }[];
  /** As the target got it. */
  sent: { path: string; query: string };
}

export type CacheChange = { service: string } & ({ write: Write } | { purge: string });

export interface TokenUse {
  /** Guards with the same scope share their tokens. */
  scope: string;
  maxTokens: number;
  id: string;
  /** Seconds since the epoch. */
  until: number;
}

export interface Drainable extends Pick<EventEmitter, 'on'> {
  getProxy(id: string): Record<'drain' | 'enable', (url: string) => void>;
}

export interface Peers {
  counter(table: LimitTable): (id: string, max: number) => Promise<RateLimitResult>;
  useToken(use: TokenUse): Promise<'first' | 'used' | 'full'>;
  /** Resolves when every other worker has applied it. */
  changeCaches(change: CacheChange): Promise<void>;
  /** Makes the registry's drains those of every worker, from now on. */
  shareDrains(registry: Drainable): void;
  /** For a service that the config no longer has. */
  forgetDrains(service: string): void;
  readonly registrations: RegistrationStore & ReplayStore;
  /** Set by the user of `registrations`, to hear at once of what another worker writes. */
  onInstance: ((instance: StoredInstance) => void) | undefined;
}

/** Set only in a worker, before its gateway is built. */
export const worker: { peers: Peers | undefined } = { peers: undefined };
