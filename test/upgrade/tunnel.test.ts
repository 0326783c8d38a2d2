import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { handleUpgrades } from 'breakwater';
import { expect, it } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { listen, startProxy } from '../support/servers.js';
import { settled } from '../support/wire.js';

async function echoThrough(server, options?) {
  server.on('upgrade', (_req, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\nhello');
    socket.pipe(socket);
  });
  const gateway = await startProxy({ targets: [(await listen(server)).url], ws: true, ...options });
  handleUpgrades(gateway.server, gateway.proxy);
  const request = http.request(gateway.url, { headers: { connection: 'upgrade', upgrade: 'echo' } }).end();
  const [, socket, first] = await once(request, 'upgrade');
  const sent = randomBytes(20_000_000);
  socket.allowHalfOpen = true;
  socket.end(sent);
  // Long enough for every buffer on the way to fill.
  await sleep(200);
  const received = Buffer.concat([first, ...(await socket.toArray())]);
  await settled(gateway.proxy);
  return received.equals(Buffer.concat([Buffer.from('hello'), sent]));
}

it('carries the bytes that came with the 101, and 20 MB each way to a late reader', async () => {
  expect(await echoThrough(http.createServer())).toBe(true);
});

describeWith('openssl', 'a tunnel to an https target', () => {
  it('does the same', async () => {
    const server = https.createServer(certificate());
    expect(await echoThrough(server, { tls: { ca: certificate().cert } })).toBe(true);
  });
});
