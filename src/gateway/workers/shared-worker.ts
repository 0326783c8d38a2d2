// A worker's side of the state that the primary holds.
import { applyCacheChange } from '../../policies/cache/workers.js';
import { worker, type Peers } from '../../stores/peers.js';
import type { Channel } from './channel.js';
import { SharedDrains } from './shared-drains.js';
import { HitBatcher } from './shared-hits.js';
import { SharedChannel } from './shared-messages.js';

/** It must have resolved before the gateway is built. */
export async function joinSharedState(channel: Channel): Promise<void> {
  const primary = new SharedChannel(channel);
  const batcher = new HitBatcher(primary);
  const drains = new SharedDrains(primary);
  const peers: Peers = {
    counter: (table) => (id, max) => batcher.hit(table, id, max),
    useToken: (use) => primary.request('token', use),
    changeCaches: async (change) => void (await primary.request('cache', change)),
    shareDrains: (registry) => drains.follow(registry),
    registrations: {
      setInstance: async (key, value, ttl) => void (await primary.request('instance', { key, value, ttl })),
      renewInstance: async (key, ttl) => (await primary.request('renew', { key, ttl })) ?? undefined,
      listInstances: () => primary.request('instances', null),
      claim: (id, ttl) => primary.request('claim', { id, ttl }),
    },
    onInstance: undefined,
  };
  primary.handle('cache', (change) => {
    applyCacheChange(change);
    return null;
  });
  primary.handle('instance', (instance) => {
    peers.onInstance?.(instance);
    return null;
  });
  worker.peers = peers;
  await primary.request('join', null);
}
