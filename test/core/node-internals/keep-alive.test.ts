import { expect, it } from 'vitest';
import { closeAfterResponse } from '../../../src/core/node-internals/keep-alive.js';
import { listen } from '../../support/servers.js';
import { dial, head } from '../../support/wire.js';

it('makes Node announce the close, and close', async () => {
  const { port } = await listen((_req, res) => (closeAfterResponse(res), res.end('ok')));
  const client = await dial(port, head('GET /'));
  await client.closed;
  expect(client.text).toMatch(/Connection: close\r\n.*ok$/s);
});
