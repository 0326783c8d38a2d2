import { afterAll, beforeAll } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { natsServer } from '../support/nats.js';
import { describeBrokerContract } from './contract.js';

describeWith('nats-server', 'NATS', () => {
  let server;
  beforeAll(async () => {
    server = await natsServer();
    await server.start();
  });
  afterAll(() => server.remove());

  describeBrokerContract('nats', {
    url: () => server.url,
    capabilities: { idempotency: true, history: true },
  });
});
