// What the primary and its workers say to each other about the state that they share.
import type { CacheChange, LimitTable, TokenUse } from '../../stores/peers.js';
import type { StoredInstance } from '../../stores/types.js';
import type { Channel } from './channel.js';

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

/** Each message with its answer. */
interface Messages {
  // To the primary.
  join: [null, null];
  /** For each table: whether it was allowed (1 or 0), the count and `resetMs` of each hit in turn. */
  hits: [Hits[], number[][]];
  token: [TokenUse, 'first' | 'used' | 'full'];
  claim: [{ id: string; ttl: number }, boolean];
  renew: [{ key: string; ttl: number }, string | null];
  instances: [null, StoredInstance[]];
  // To the primary, which passes them on.
  instance: [StoredInstance, null];
  cache: [CacheChange, null];
  drain: [Drain & { own?: boolean }, null];
}

export type Kind = keyof Messages;
export type Payload<K extends Kind> = Messages[K][0];
type Answer<K extends Kind> = Messages[K][1];

/** A channel, with these messages' types. */
export class SharedChannel {
  constructor(private readonly channel: Channel) {}

  handle<K extends Kind>(kind: K, answer: (payload: Payload<K>) => Answer<K> | Promise<Answer<K>>): void {
    this.channel.handle(`shared:${kind}`, (payload: unknown) => answer(payload as Payload<K>));
  }

  request<K extends Kind>(kind: K, payload: Payload<K>): Promise<Answer<K>> {
    return this.channel.request(`shared:${kind}`, payload) as Promise<Answer<K>>;
  }

  notify<K extends Kind>(kind: K, payload: Payload<K>): void {
    this.channel.notify(`shared:${kind}`, payload);
  }
}

export const drainKey = ({ service, target }: Drain): string => JSON.stringify([service, target]);

/** Past it, the oldest drain is not passed to a new worker, or to a target that comes back. */
const MAX_DRAINS = 10_000;

export function recordDrain(drains: Map<string, Drain>, { service, target, drained }: Drain): void {
  const drain = { service, target, drained };
  drains.delete(drainKey(drain));
  if (drained) drains.set(drainKey(drain), drain);
  if (drains.size > MAX_DRAINS) drains.delete(drains.keys().next().value!);
}
