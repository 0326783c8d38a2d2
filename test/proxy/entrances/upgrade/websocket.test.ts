import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { handleUpgrades, metrics } from 'breakwater';
import express5 from 'express';
import express4 from 'express4';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, send, sendRaw } from '../../../support/client.js';
import { deadUrl, listen, makeProxy, record, startTarget } from '../../../support/servers.js';

/** Greets with its name and the path, then echoes. */
async function echoTarget(name = 'a') {
  const target = await startTarget();
  const wss = new WebSocketServer({ server: target.server });
  wss.on('connection', (socket, req) => {
    socket.send(`${name} ${req.url}`);
    socket
      .on('error', () => {})
      .on('message', (data, binary) =>
        String(data) === 'cut' ? socket.terminate() : socket.send(data, { binary }),
      );
  });
  return { ...target, wss };
}

async function serve(app) {
  const gateway = await listen(app);
  handleUpgrades(gateway.server, app);
  return gateway;
}

async function tunnelling(options) {
  const proxy = makeProxy({ ws: true, ...options });
  return { proxy, ...(await serve(proxy)) };
}

/** Resolves with the open socket and its greeting, or with the refusal. */
function connect(url, headers = {}) {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(url, { headers });
    let res;
    socket.on('error', reject).on('upgrade', (upgraded) => (res = upgraded));
    socket.once('message', (greeting) =>
      resolve({ socket, greeting: String(greeting), status: 101, headers: res.headers }),
    );
    socket.on('unexpected-response', async (_req, refusal) => {
      resolve({
        status: refusal.statusCode,
        headers: refusal.headers,
        text: String(Buffer.concat(await refusal.toArray())),
      });
    });
  });
}

async function echo(socket, data) {
  socket.send(data);
  return (await once(socket, 'message'))[0];
}

describe.each([
  ['Express 5', express5],
  ['Express 4', express4],
])('in %s', (_, express) => {
  it('routes a very first upgrade to exactly one of two proxies, through the middleware before it', async () => {
    const [a, b] = [await echoTarget('a'), await echoTarget('b')];
    const app = express()
      .use((req, res, next) =>
        req.headers.authorization ? res.cookie('seen', '1') && next() : res.status(401).send('who?'),
      )
      .use('/a', makeProxy({ targets: [a.url], ws: true }))
      .use('/b', makeProxy({ targets: [b.url], ws: true }));
    const { url } = await serve(app);
    const { socket, greeting, headers } = await connect(`${url}/b/chat?x=1`, { authorization: 'yes' });
    expect([greeting, headers['set-cookie'], a.sockets.size]).toEqual(['b /chat?x=1', ['seen=1; Path=/'], 0]);
    const large = randomBytes(4 << 20);
    expect((await echo(socket, large)).equals(large)).toBe(true);
    expect(await connect(`${url}/a`)).toMatchObject({ status: 401, text: 'who?' });
    expect((await connect(`${url}/nowhere`, { authorization: 'yes' })).status).toBe(404);
  });

  it("leaves the server's own WebSocket endpoint alone", async () => {
    const a = await echoTarget();
    const { url, server } = await serve(express().use('/a', makeProxy({ targets: [a.url], ws: true })));
    const own = new WebSocketServer({ noServer: true });
    server.on('upgrade', (req, socket, head) => {
      const accept = () =>
        own.handleUpgrade(req, socket, head, (ws) => ws.on('message', (data) => ws.send(data)).send('own'));
      if (req.url === '/now') accept();
      if (req.url === '/soon') setTimeout(accept, 30);
    });
    for (const path of ['/now', '/soon'])
      expect(String(await echo((await connect(url + path)).socket, path))).toBe(path);
    expect((await connect(`${url}/a`)).greeting).toBe('a /');
  });
});

it('fails over before the handshake, balances, pins and counts', async () => {
  const [a, b] = [await echoTarget('a'), await echoTarget('b')];
  const busy = await listen((_req, res) => res.writeHead(503).end());
  const { url, proxy } = await tunnelling({
    targets: [await deadUrl(), busy.url, a.url, b.url],
    failover: true,
    loadBalancing: { sticky: true },
  });
  const all = await Promise.all([1, 2, 3, 4].map(() => connect(url)));
  expect(new Set(all.map(({ greeting }) => greeting))).toEqual(new Set(['a /', 'b /']));
  const cookie = all[0].headers['set-cookie'][0].split(';')[0];
  for (let count = 0; count < 3; count++)
    expect((await connect(url, { cookie })).greeting).toBe(all[0].greeting);
  const { targets } = metrics.get(proxy.status().serviceId);
  expect(targets[a.url].tunnels + targets[b.url].tunnels).toBe(7);
});

it.each([
  [
    'refuses',
    (socket) => socket.write('HTTP/1.1 403 Forbidden\r\ncontent-length: 2\r\n\r\nno'),
    { status: 403, text: 'no' },
  ],
  ['resets', (socket) => socket.resetAndDestroy(), { status: 502 }],
  ['ignores', () => {}, { status: 504 }],
])('answers an upgrade that the target %s, and closes both sides', async (_, act, expected) => {
  const target = await listen(
    net.createServer((socket) => socket.on('error', () => {}).once('data', () => act(socket))),
  );
  const { url, sockets } = await tunnelling({ targets: [target.url], timeout: 1000 });
  expect(await connect(url)).toMatchObject(expected);
  await eventually(() => expect([sockets.size, target.sockets.size]).toEqual([0, 0]));
});

it('cancels the handshake when the client leaves', async () => {
  const target = await listen(net.createServer((socket) => socket.resume()));
  const { url, proxy } = await tunnelling({ targets: [target.url] });
  const client = new WebSocket(url).on('error', () => {});
  await eventually(() => expect(target.sockets.size).toBe(1));
  client.terminate();
  await eventually(() => expect([target.sockets.size, proxy.status().inFlight]).toEqual([0, 0]));
});

it('relays closing codes, and cuts a silent tunnel after idleTimeout', async () => {
  const a = await echoTarget();
  const { url } = await tunnelling({ targets: [a.url], idleTimeout: 700 });
  const { socket } = await connect(url);
  for (const client of a.wss.clients) client.close(4001, 'bye');
  expect((await once(socket, 'close')).map(String)).toEqual(['4001', 'bye']);
  expect((await once((await connect(url)).socket, 'close'))[0]).toBe(1006);
});

it('drains on close: open tunnels go on until the time is up, and new ones are refused', async () => {
  const a = await echoTarget();
  const { url, proxy } = await tunnelling({ targets: [a.url] });
  const { socket } = await connect(url);
  const closed = proxy.close({ timeout: '1m' });
  expect((await connect(url)).status).toBe(503);
  expect(String(await echo(socket, 'still here'))).toBe('still here');
  await Promise.all([proxy.close({ timeout: 0 }), closed, once(socket, 'close')]);
  await eventually(() => expect(a.sockets.size).toBe(0));
});

it('leaves no socket after 1,000 tunnels are cut from either side', { timeout: 90_000 }, async () => {
  const a = await echoTarget();
  const { url, proxy, sockets } = await tunnelling({ targets: [a.url] });
  const responses = record(proxy, 'response');
  const endings = [
    (ws) => ws.close(),
    (ws) => ws.terminate(),
    (ws) => ws.send('cut'),
    (ws) => ws._socket.resetAndDestroy(),
  ];
  for (let batch = 0; batch < 25; batch++) {
    await Promise.all(
      Array.from({ length: 40 }, async (_, index) => endings[index % 4]((await connect(url)).socket)),
    );
  }
  await eventually(() => expect([sockets.size, a.sockets.size, responses.length]).toEqual([0, 0, 1000]));
  expect(proxy.status()).toMatchObject({
    inFlight: 0,
    targets: { [a.url]: { inFlight: 0, tunnels: 0, failures: 0 } },
  });
});

it('does not tunnel without ws, or ever for h2c', async () => {
  const a = await echoTarget();
  expect(await connect((await tunnelling({ targets: [a.url], ws: false })).url)).toMatchObject({
    status: 200,
    text: 'ok',
  });
  const { url } = await tunnelling({ targets: [a.url] });
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' };
  expect((await send(url, { method: 'POST', headers, body: 'whole' })).text).toBe('ok');
  expect([String(a.seen[1].body), a.seen[1].headers.upgrade]).toEqual(['whole', undefined]);
});

it('tunnels another protocol, with the bytes that came with either head', async () => {
  const server = http.createServer().on('upgrade', (_req, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: custom\r\n\r\nhello ');
    socket.once('data', (data) => socket.end(data));
  });
  const { port } = await tunnelling({ targets: [(await listen(server)).url] });
  const reply = await sendRaw(
    port,
    'GET / HTTP/1.1\r\nhost: x\r\nconnection: upgrade\r\nupgrade: custom\r\n\r\nearly',
  );
  expect(reply).toMatch(/^HTTP\/1.1 101 .*upgrade: custom.*\r\n\r\nhello early$/s);
});

it('carries socket.io from polling to WebSocket on a pinned target', async () => {
  const targets = await Promise.all(
    ['a', 'b'].map(async (name) => {
      const { url, server } = await startTarget();
      const sockets = new Server(server);
      sockets.on('connection', (socket) => socket.on('who', (answer) => answer(name)));
      onTestFinished(() => sockets.engine.close() && undefined);
      return url;
    }),
  );
  const { url } = await tunnelling({
    targets,
    resilience: true,
    loadBalancing: { strategy: 'round-robin', sticky: true },
  });
  const names = [];
  for (let count = 0; count < 2; count++) {
    const client = io(url, { withCredentials: true, forceNew: true, reconnection: false });
    onTestFinished(() => void client.close());
    await eventually(() => expect(client.io.engine.transport.name).toBe('websocket'));
    names.push(await client.emitWithAck('who'));
  }
  expect(names.join('')).toMatch(/^[ab]{2}$/);
});
