// A worker's side of the ports: it binds none, and serves the connections that the primary hands it.
import { MAX_DELAY } from '../../core/time/alarm.js';
import type { ConnectionSource } from '../server/listeners.js';
import type { Channel } from './channel.js';
import type { Port } from './control.js';

export function connectionsFromPrimary(channel: Channel, ports: Port[]): ConnectionSource {
  let keys = ports.map(({ ticketKeys }) => ticketKeys);
  let useKeys: ((keys: Buffer[]) => void) | undefined;
  // New keys may come before the worker listens.
  channel.handle('ticketKeys', (renewed) => {
    keys = renewed;
    useKeys?.(keys);
  });
  return {
    watchTicketKeys(use) {
      useKeys = use;
      use(keys);
    },
    start(accept) {
      channel.handle('ping', () => {});
      channel.handle('connection', (listener, socket) => accept(listener, socket!));
      channel.notify('startAccepting', undefined);
    },
    async stop() {
      // If this fails, the drain goes ahead all the same.
      await channel.request('stopAccepting', undefined, MAX_DELAY).catch(() => {});
    },
  };
}
