// A worker's side of the state that the primary holds.
import { applyCacheChange } from '../../policies/cache/workers.js';
import { worker, type Peers } from '../../stores/peers.js';
import type { Channel } from './channel.js';
import { SharedDrains } from './shared-drains.js';
import { HitBatcher } from './shared-hits.js';

/** Call it before the gateway is built. The drains in force arrive before the order to listen. */
export function joinSharedState(primary: Channel): void {
  const batcher = new HitBatcher(primary);
  const drains = new SharedDrains(primary);
  const peers: Peers = {
    counter: (table) => (id, max) => batcher.hit(table, id, max),
    useToken: (use) => primary.request('shared:token', use),
    changeCaches: (change) => primary.request('shared:cache', change),
    shareDrains: (registry) => drains.follow(registry),
    forgetDrains: (service) => drains.forget(service),
    registrations: {
      setInstance: (key, value, ttl) => primary.request('shared:instance', { key, value, ttl }),
      renewInstance: (key, ttl) => primary.request('shared:renew', { key, ttl }),
      listInstances: () => primary.request('shared:instances', null),
      claim: (id, ttl) => primary.request('shared:claim', { id, ttl }),
    },
    onInstance: undefined,
  };
  primary.handle('shared:cache', applyCacheChange);
  primary.handle('shared:instance', (instance) => peers.onInstance?.(instance));
  worker.peers = peers;
  primary.notify('shared:join', null);
}
