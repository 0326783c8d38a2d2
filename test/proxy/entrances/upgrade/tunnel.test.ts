import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { handleUpgrades } from 'breakwater';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeWith } from '../../../support/binaries.js';
import { certificate } from '../../../support/certificate.js';
import { eventually } from '../../../support/client.js';
import { listen, makeProxy, startProxy } from '../../../support/servers.js';
import { settled } from '../../../support/wire.js';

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

/** A tunnel whose client has finished sending, and whose target has not. */
async function halfClosed(idleTimeout, tls?) {
  const target = await listen(http.createServer());
  const proxy = makeProxy({ targets: [target.url], ws: true, idleTimeout });
  const gateway = await listen(tls ? https.createServer(tls) : http.createServer());
  handleUpgrades(gateway.server, proxy);
  const headers = { connection: 'upgrade', upgrade: 'tcp' };
  const request = (tls ? https : http).request(gateway.url, { headers, ca: tls?.cert }).end();
  const [, far] = await once(target.server, 'upgrade');
  far.write('HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\nX-OddName: 1\r\n\r\n');
  const [res, near] = await once(request, 'upgrade');
  near.end();
  await once(far.resume(), 'end');
  return { res, near, far, proxy, gateway };
}

it.each([
  [60_000, 60_000],
  [0, 3_600_000],
])(
  'with an idleTimeout of %d, waits %d ms for the output of a half-closed tunnel',
  async (idleTimeout, wait) => {
    const timeouts = vi.spyOn(net.Socket.prototype, 'setTimeout');
    onTestFinished(() => timeouts.mockRestore());
    const { near, far, proxy } = await halfClosed(idleTimeout);
    // Waiting it out would take too long.
    expect(timeouts.mock.lastCall[0]).toBe(wait);
    far.end('late');
    expect(`${await near.toArray()}`).toBe('late');
    await settled(proxy);
  },
);

it("keeps the target's spelling of the headers in a 101", async () => {
  const { res } = await halfClosed(60_000);
  expect(res.rawHeaders).toEqual(expect.arrayContaining(['Connection', 'Upgrade', 'X-OddName']));
});

it('lets go of a half-closed tunnel that stays silent', async () => {
  const { gateway, proxy } = await halfClosed(500);
  await eventually(() => expect(gateway.sockets.size).toBe(0));
  await settled(proxy);
});

describeWith('openssl', 'a client on TLS', () => {
  it('may half-close too', async () => {
    const { near, far } = await halfClosed(60_000, certificate());
    far.end('late');
    expect(`${await near.toArray()}`).toBe('late');
  });
});
