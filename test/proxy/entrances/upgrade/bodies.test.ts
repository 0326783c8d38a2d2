import { randomBytes } from 'node:crypto';
import http from 'node:http';
import net from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { handleUpgrades } from 'breakwater';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { eventually, send } from '../../../support/client.js';
import { EXPRESSES } from '../../../support/hosts.js';
import { listen, makeProxy, startTarget } from '../../../support/servers.js';
import { dial, head, settled } from '../../../support/wire.js';

const OFFER = { connection: 'Upgrade', upgrade: 'tcp' };
const CHUNKED = 'Transfer-Encoding: chunked';
const offer = (...headers) => head('POST /exec', 'Connection: Upgrade', 'Upgrade: tcp', ...headers);
const chunk = (text) => `${text.length.toString(16)};a=b\r\n${text}\r\n`;

/** Like Docker, it reads the body and then switches. It sends the body back in brackets, and echoes the rest. */
function execTarget() {
  return listen(
    net.createServer((socket) => {
      let text = '';
      socket
        .on('error', () => {})
        .on('data', function onData(data) {
          text += data.toString('latin1');
          const start = text.indexOf('\r\n\r\n') + 4;
          const length = /content-length: (\d+)/i.exec(text.slice(0, start))?.[1];
          if (length ? text.length < start + Number(length) : !text.endsWith('\r\n0\r\n\r\n')) return;
          const body = length ? text.slice(start) : text.slice(start).replace(/[\da-f]+\r\n(.*)\r\n/g, '$1');
          socket.write(
            `HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n[${body}]`,
            'latin1',
          );
          socket.off('data', onData).pipe(socket);
        });
    }),
  );
}

async function gateway(target, options = {}, mount = (proxy) => proxy, serverOptions = {}) {
  const proxy = makeProxy({ targets: [target.url], ws: true, ...options });
  const app = mount(proxy);
  const listening = await listen(http.createServer(serverOptions, app));
  handleUpgrades(listening.server, app);
  return { ...listening, proxy };
}

it('parts the body from the tunnel, wherever the packets end', async () => {
  const { port } = await gateway(await execTarget());
  const parts = fc.array(fc.stringMatching(/^[g-z]{1,20}$/), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(parts, fc.boolean(), fc.integer({ min: 1, max: 200 }), async (parts, chunked, size) => {
      const body = parts.join('');
      const wire = chunked
        ? `${offer(CHUNKED)}${parts.map(chunk).join('')}0\r\nSum: 1\r\n\r\nstdin`
        : `${offer(`Content-Length: ${body.length}`)}${body}stdin`;
      const client = await dial(port);
      client.socket.setNoDelay();
      for (let at = 0; at < wire.length; at += size)
        await turn(client.socket.write(wire.slice(at, at + size)));
      await client.receives(`\r\n\r\n[${body}]stdin`);
      expect(client.text).toMatch(/^HTTP\/1.1 101 /);
    }),
    { seed: 1, numRuns: 40 },
  );
});

it('asks for a large body with 100 Continue', async () => {
  const body = randomBytes(500_000).toString('hex');
  const { port } = await gateway(await execTarget());
  const client = await dial(port, offer(`Content-Length: ${body.length}`, 'Expect: 100-continue'));
  await client.receives('100 Continue');
  client.socket.write(`${body}stdin`);
  await client.receives(']stdin');
  expect(client.text.endsWith(`[${body}]stdin`)).toBe(true);
});

it('keeps a body that a hook replaced out of the tunnel', async () => {
  const { port } = await gateway(await execTarget(), { transform: { request: () => ({ body: 'new' }) } });
  const client = await dial(port, `${offer('Content-Length: 3')}o`);
  await client.receives('[new]');
  client.socket.write('ldstdin');
  await client.receives('[new]stdin');
});

it.each([
  ['a size that is no number', 'x\r\n'],
  ['a bare LF', '1\na\r\n0\r\n\r\n'],
  ['a chunk past its size', '1\r\nab\r\n0\r\n\r\n'],
  ['a trailer without a name', '1\r\na\r\n0\r\nstdin\r\n\r\n'],
  ['endless extensions', `1;${'e'.repeat(9000)}\r\na\r\n`.repeat(2)],
])('refuses %s', async (_name, body) => {
  const target = await startTarget();
  const { port, proxy } = await gateway(target);
  const client = await dial(port, offer(CHUNKED) + body);
  await client.closed;
  await settled(proxy);
  expect([client.text.slice(0, 12), target.seen]).toEqual(['HTTP/1.1 400', []]);
});

it.each(['leaves', 'stalls'])('lets go of a client that %s in mid-body', async (act) => {
  const target = await startTarget();
  const limits = act === 'stalls' ? { requestTimeout: 300, headersTimeout: 300 } : {};
  const { port, proxy, sockets } = await gateway(target, {}, undefined, limits);
  const client = await dial(port, `${offer('Content-Length: 9')}half`);
  if (act === 'leaves') client.socket.end();
  await client.closed;
  await settled(proxy);
  await eventually(() => expect([sockets.size, target.sockets.size, target.seen]).toEqual([0, 0, []]));
});

describe.each(EXPRESSES)('on $host', ({ express }) => {
  it('switches after a body parser', async () => {
    const { port } = await gateway(await execTarget(), {}, (proxy) => express().use(express.json(), proxy));
    const client = await dial(
      port,
      `${offer('Content-Type: application/json', 'Content-Length: 12')}{"Tty":true}stdin`,
    );
    await client.receives('[{"Tty":true}]stdin');
  });

  it.each([true, false])('serves a POST whose offer is not taken up, with ws: %s', async (ws) => {
    const target = await startTarget();
    const { url } = await gateway(target, { ws }, (proxy) =>
      express()
        .post('/own', express.json(), (req, res) => res.json(req.body))
        .post('/refused', (_req, res) => res.sendStatus(401))
        .use(proxy),
    );
    const body = randomBytes(2_000_000);
    for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
      const headers = { ...OFFER, ...framing, 'content-type': 'application/json' };
      expect((await send(url, { method: 'POST', headers, body })).text).toBe('ok');
      expect(target.seen.pop().body.equals(body)).toBe(true);
      expect((await send(`${url}/own`, { method: 'POST', headers, body: '[1]' })).text).toBe('[1]');
      expect((await send(`${url}/refused`, { method: 'POST', headers, body })).status).toBe(401);
    }
  });
});

it('drops the cached reply when a write with an offer is answered as a plain one', async () => {
  let count = 0;
  const target = await startTarget((req, res) => res.end(String(++count)));
  const { url } = await gateway(target, { cache: true });
  expect([(await send(url)).text, (await send(url)).text]).toEqual(['1', '1']);
  expect((await send(url, { method: 'POST', headers: OFFER, body: 'new' })).text).toBe('2');
  expect((await send(url)).text).toBe('3');
});

it('answers at once when the target switches early and leaves before the body has ended', async () => {
  const target = await listen(
    net.createServer((socket) =>
      socket.once('data', () =>
        socket.write('HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n', () =>
          setTimeout(() => socket.resetAndDestroy(), 50),
        ),
      ),
    ),
  );
  const { port } = await gateway(target, { timeout: 60_000 });
  const client = await dial(port);
  client.socket.write(`${offer('Content-Length: 1000000')}a`);
  const trickle = setInterval(() => client.socket.write('a'), 20);
  await client.receives('HTTP/1.1 502').finally(() => clearInterval(trickle));
});

it.each([413, 200])('lets go of a client that leaves after an early %i in place of 101', async (status) => {
  const target = await listen(
    net.createServer((socket) =>
      socket.once('data', () => {
        socket.pause().write(`HTTP/1.1 ${status} Early\r\nContent-Length: 2\r\n\r\nno`);
        setTimeout(() => socket.destroy(), 100);
      }),
    ),
  );
  let closes = 0;
  const counted = (proxy) => (req, res) =>
    proxy(
      req,
      res.on('close', () => closes++),
    );
  const { port, proxy, sockets } = await gateway(target, {}, counted);
  const client = await dial(port);
  client.socket.write(offer('Content-Length: 100000000'));
  client.socket.write(Buffer.alloc(16 << 20));
  await client.receives('\r\n\r\nno');
  client.socket.end();
  await eventually(() => expect([proxy.status().inFlight, sockets.size, closes]).toEqual([0, 0, 1]));
});
