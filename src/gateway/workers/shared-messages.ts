// What the primary and its workers say to each other about the state that they share.
import type { CacheChange, LimitTable, TokenUse } from '../../stores/peers.js';
import type { StoredInstance } from '../../stores/types.js';

export interface Drain {
  service: string;
  target: string;
  drained: boolean;
}

export interface Hits {
  table: LimitTable;
  ids: string[];
  maxes: number[];
}

declare module './channel.js' {
  interface Messages {
    // To the primary.
    'shared:join'(nothing: null): void;
    /** For each table: whether it was allowed (1 or 0), the count and `resetMs` of each hit in turn. */
    'shared:hits'(batch: Hits[]): number[][];
    'shared:token'(use: TokenUse): 'first' | 'used' | 'full';
    'shared:claim'(nonce: { id: string; ttl: number }): boolean;
    'shared:renew'(lease: { key: string; ttl: number }): string | undefined;
    'shared:instances'(nothing: null): StoredInstance[];
    // To the primary, which passes them on.
    'shared:instance'(instance: StoredInstance): void;
    'shared:cache'(change: CacheChange): void;
    /** `own` tells a worker that this is its own change, coming back. */
    'shared:drain'(drain: Drain & { own?: boolean }): void;
  }
}

/** A pool takes a URL with or without its last slash. */
export const drainKey = ({ service, target }: Drain): string =>
  JSON.stringify([service, target.replace(/\/$/, '')]);

/** Past it, the oldest drain is not passed to a new worker, or to a target that comes back. */
const MAX_DRAINS = 10_000;

export function recordDrain(drains: Map<string, Drain>, { service, target, drained }: Drain): void {
  const drain = { service, target, drained };
  drains.delete(drainKey(drain));
  if (drained) drains.set(drainKey(drain), drain);
  if (drains.size > MAX_DRAINS) drains.delete(drains.keys().next().value!);
}
