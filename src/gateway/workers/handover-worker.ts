// A worker's side of the ports: it binds none, and serves the connections that the primary hands it.
import { MAX_DELAY } from '../../core/time/alarm.js';
import type { ConnectionSource } from '../server/listeners.js';
import type { Channel } from './channel.js';
import type { Port } from './control.js';

export function connectionsFromPrimary(channel: Channel, ports: Port[]): ConnectionSource {
  return {
    ticketKeys: ports.map(({ ticketKeys }) => ticketKeys),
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
