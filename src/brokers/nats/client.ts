// The NATS client packages. Later versions than these need Node 22.
import { loadPeer } from '../peer.js';

export interface Client {
  core: typeof import('@nats-io/transport-node');
  jetstream: typeof import('@nats-io/jetstream');
}

export const loadClient = (): Client =>
  loadPeer(
    () => ({
      core: require('@nats-io/transport-node') as Client['core'],
      jetstream: require('@nats-io/jetstream') as Client['jetstream'],
    }),
    '--save-exact @nats-io/transport-node@3.3.1 @nats-io/jetstream@3.3.1',
  );
