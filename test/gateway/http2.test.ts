import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { WebSocketServer } from 'ws';
import { describeWith } from '../support/binaries.js';
import { useBrowser } from '../support/browser.js';
import { certificate } from '../support/certificate.js';
import { eventually, send } from '../support/client.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { connectHttp2 } from '../support/http2-client.js';
import { gate, listen, makeProxy, startTarget } from '../support/servers.js';

const POST = { ':method': 'POST' };
const MB = Buffer.alloc(2 ** 20, 'x');

async function viaGateway(target, service = {}, listener = {}, routes = []) {
  const gateway = await startGateway({
    listen: { http2: true, ...listener },
    services: { a: { targets: [target.url], ...service } },
    routes: [...routes, { path: '/', service: 'a' }],
  });
  return { gateway, ...connectHttp2(gateway.url) };
}

async function viaMiddleware(target, service = {}) {
  const proxy = makeProxy({ targets: [target.url], ...service });
  const server = http2.createServer((req, res) => setImmediate(() => proxy(req, res)));
  return connectHttp2((await listen(server)).url);
}

describe.each([
  ['the listener', viaGateway],
  ['middleware', viaMiddleware],
])('HTTP/2 through %s', (_name, start) => {
  it('takes the host from :authority, joins cookies and forwards no pseudo-header', async () => {
    const target = await startTarget();
    const { ask } = await start(target);
    await ask('/x?y', { ':authority': 'shop.test', host: 'other.test', cookie: ['a=1', 'b=2'] });
    const [{ url, headers }] = target.seen;
    expect(url).toBe('/x?y');
    expect(headers).toMatchObject({ 'x-forwarded-host': 'shop.test', cookie: 'a=1; b=2' });
    expect(Object.keys(headers).filter((name) => /^:|^transfer-|^content-/.test(name))).toEqual([]);
  });

  it.each([0, 2, MB.length])('forwards %i bytes, with or without a length', async (size) => {
    const { ask } = await start(await startTarget((req, res, { body }) => res.end(body)));
    for (const headers of [{}, { 'content-length': size }])
      expect((await ask('/', headers, MB.subarray(0, size))).body.length).toBe(size);
  });

  it('caches a GET by its authority', async () => {
    const target = await startTarget((req, res) =>
      res.setHeader('cache-control', 'max-age=60').end(req.headers['x-forwarded-host']),
    );
    const { ask } = await start(target, { cache: true });
    for (const host of ['a.test', 'b.test', 'a.test'])
      expect((await ask('/', { ':authority': host })).text).toBe(host);
    expect(target.seen).toHaveLength(2);
  });

  it('sends a reply whose headers HTTP/2 does not allow', async () => {
    const target = await startTarget((req, res) =>
      res
        .writeHead(200, 'Fine', { etag: ['"a"', '"b"'], 'content-language': ['en', 'fr'], te: 'x' })
        .end('ok'),
    );
    const reply = await (await start(target)).ask();
    expect(reply).toMatchObject({ text: 'ok', reset: 0, headers: { 'content-language': 'en, fr' } });
  });

  it('answers a HEAD and a 204', async () => {
    const target = await startTarget((req, res) =>
      (req.method === 'HEAD' ? res.setHeader('content-length', 2) : res.writeHead(204)).end(),
    );
    const { ask } = await start(target);
    expect(await ask('/', { ':method': 'HEAD' })).toMatchObject({
      reset: 0,
      headers: { 'content-length': '2' },
    });
    expect(await ask()).toMatchObject({ status: 204, reset: 0 });
  });

  it('resets a stream whose reply is cut', async () => {
    const cut = gate();
    const target = await startTarget((req, res) => res.write('half', () => cut.then(() => res.destroy())));
    const stream = (await start(target)).open();
    stream.once('data', cut.open);
    expect((await stream.result).reset).toBe(http2.constants.NGHTTP2_INTERNAL_ERROR);
  });

  it.each(['stream', 'connection'])('never ends an upload whose %s is cut', async (what) => {
    const arrived = gate();
    const target = await listen((req) => req.once('data', () => arrived.open(req)).on('error', () => {}));
    const { open, session } = await start(target);
    const stream = open(POST, { waitForTrailers: true });
    stream.write('half');
    const req = await arrived;
    (what === 'stream' ? stream : session).destroy();
    await eventually(() => expect(req.destroyed).toBe(true));
    expect(req.complete).toBe(false);
  });

  it('keeps the upload after an early answer', async () => {
    let size = 0;
    const target = await listen((req, res) => {
      req.on('data', (chunk) => (size += chunk.length));
      res.end('early');
    });
    const stream = (await start(target)).open(POST);
    stream.write('x');
    await once(stream, 'end');
    stream.end(MB);
    await eventually(() => expect(size).toBe(MB.length + 1));
  });

  it('lets a client finish an upload that is refused', async () => {
    const { ask } = await start(await startTarget(), { maxBodyBytes: 100 });
    for (const headers of [{}, { 'content-length': MB.length }])
      expect(await ask('/', headers, MB)).toMatchObject({ status: 413, reset: 0 });
  });

  it('shares no NTLM sign-in between streams', async () => {
    const target = await startTarget((req, res) => res.end(`${req.socket.remotePort}`));
    const { ask } = await start(target);
    const signedIn = await ask('/', { authorization: 'NTLM abc' });
    expect(signedIn.status).toBe(200);
    expect((await ask()).text).not.toBe(signedIn.text);
  });

  it('holds back the target of a stalled stream, and serves its neighbours', async () => {
    let sent = 0;
    const target = await startTarget(async (req, res) => {
      while (req.url === '/big' && sent < 200) {
        sent++;
        if (!res.write(MB)) await once(res, 'drain');
      }
      res.end('ok');
    });
    const { open, ask } = await start(target);
    await once(open({ ':path': '/big' }).pause(), 'response');
    await sleep(200);
    expect((await ask()).text).toBe('ok');
    expect(sent).toBeLessThan(50);
  });
});

describe('an HTTP/2 listener', () => {
  it('serves HTTP/1.1 too, even if its first bytes could start the preface', async () => {
    const { gateway } = await viaGateway(await startTarget());
    expect((await send(gateway.url)).text).toBe('ok');
    const socket = net.connect(gateway.port, '127.0.0.1');
    socket.write('P');
    await sleep(30);
    socket.write('UT / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n');
    expect(`${Buffer.concat(await socket.toArray())}`).toMatch(/^HTTP\/1.1 200/);
  });

  it('serves every kind of route', async () => {
    const text = 'word '.repeat(1000);
    const target = await startTarget((req, res) => res.setHeader('content-type', 'text/plain').end(text));
    const shadow = await startTarget();
    const { url } = await startGateway({
      listen: { http2: true },
      services: {
        a: { targets: [target.url], compress: true, cors: { origins: ['https://app.test'] } },
        shadow: { targets: [shadow.url] },
      },
      routes: [
        { path: '/files', static: { root: folderWith({ 'a.txt': MB }) } },
        { path: '/', host: 'fixed.test', respond: { body: 'fixed' } },
        { path: '/old', redirect: { to: '/new' } },
        { path: '/batch', batch: { services: ['a'] } },
        { path: '/a', service: 'a', mirror: { service: 'shadow', methods: ['POST'] } },
      ],
    });
    const { ask } = connectHttp2(url);
    const file = await ask('/files/a.txt');
    expect(file.body.length).toBe(MB.length);
    expect((await ask('/files/a.txt', { 'if-none-match': file.headers.etag })).status).toBe(304);
    expect((await ask('/files/none')).status).toBe(404);
    expect((await ask('/', { ':authority': 'fixed.test' })).text).toBe('fixed');
    expect((await ask('/old')).headers.location).toBe('/new');
    const reply = await ask('/a', { 'accept-encoding': 'gzip', origin: 'https://app.test' }, 'copy me');
    expect(`${gunzipSync(reply.body)}`).toBe(text);
    expect(reply.headers['access-control-allow-origin']).toBe('https://app.test');
    await eventually(() => expect(`${shadow.seen[0]?.body}`).toBe('copy me'));
    const script = { $exec: 'a', $args: { method: 'POST', path: '/b', body: { n: 1 } } };
    const batch = await ask('/batch', { 'content-type': 'application/json' }, JSON.stringify({ script }));
    expect(batch.text).toContain(text);
    expect(`${target.seen.at(-1).body}`).toBe('{"n":1}');
  });

  it('finishes open streams after a GOAWAY', async () => {
    const arrived = gate();
    const { gateway, ask, session } = await viaGateway(await startTarget((req, res) => arrived.open(res)));
    const reply = ask();
    const res = await arrived;
    const closed = gateway.close();
    expect((await once(session, 'goaway'))[0]).toBe(0);
    res.end('late');
    expect(await reply).toMatchObject({ text: 'late', reset: 0 });
    await closed;
  });

  it('caps streams, headers and bodies', async () => {
    const target = await startTarget();
    const limits = { maxStreams: 3, maxHeaderBytes: 2000, maxBodyBytes: 100 };
    const { ask, session } = await viaGateway(target, {}, limits);
    const refused = await ask('/', { big: 'x'.repeat(3000) });
    expect(refused.status === 431 || refused.reset !== 0).toBe(true);
    expect((await ask('/', {}, MB)).status).toBe(413);
    expect(target.seen).toEqual([]);
    expect(session.remoteSettings).toMatchObject({ maxConcurrentStreams: 3, maxHeaderListSize: 2000 });
    expect((await ask()).text).toBe('ok');
  });

  it('closes only the connection that resets too many streams', async () => {
    const target = await startTarget((req, res) => (req.url === '/held' ? res.write('x') : res.end('ok')));
    const { gateway, open, session } = await viaGateway(target, {}, { maxResets: 3 });
    const other = connectHttp2(gateway.url);
    const goaway = new Promise((resolve) => session.once('goaway', resolve));
    for (let count = 0; count < 4; count++) {
      const stream = open({ ':path': '/held' });
      await once(stream, 'response');
      stream.close(http2.constants.NGHTTP2_CANCEL);
    }
    expect(await goaway).toBe(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM);
    expect((await other.ask()).text).toBe('ok');
  });

  it('does not count its own resets against a client', async () => {
    const target = await startTarget((req, res) =>
      req.url === '/cut' ? res.write('x', () => res.destroy()) : res.end('ok'),
    );
    const { ask } = await viaGateway(target, {}, { maxResets: 1 });
    for (let count = 0; count < 3; count++) await ask('/cut');
    expect((await ask()).text).toBe('ok');
  });

  it('answers every request that reached a target during a drain', async () => {
    const target = await startTarget();
    const { gateway, ask, session } = await viaGateway(target);
    let answered = 0;
    const client = async () => {
      while (!session.closed && !session.destroyed) if ((await ask('/', {}, 'pay')).text === 'ok') answered++;
    };
    const clients = Array.from({ length: 20 }, client);
    await eventually(() => expect(answered).toBeGreaterThan(40));
    await Promise.all([gateway.close(), ...clients]);
    expect(answered).toBe(target.seen.length);
  });

  it.each(['text/plain', 'application/grpc'])(
    'limits a request of type %s to a plain service',
    async (type) => {
      const target = await startTarget((req, res) =>
        res.setHeader('content-type', type).end(req.url === '/big' ? MB : 'ok'),
      );
      const limits = { requestTimeout: 100, sendTimeout: 100, maxBodyBytes: 10 };
      const { open, ask } = await viaGateway(target, {}, limits);
      const headers = { 'content-type': type };
      const outcome = (head) => head['grpc-status'] ?? head[':status'];
      const [tooLarge, late] = type === 'text/plain' ? [413, 408] : ['8', '4'];
      expect(outcome((await ask('/', headers, 'more than ten bytes')).headers)).toBe(tooLarge);
      expect(target.seen).toEqual([]);
      const stalled = open({ ':path': '/big', ...headers }).pause();
      expect(outcome((await once(open({ ...POST, ...headers }), 'response'))[0])).toBe(late);
      expect((await stalled.result).reset).not.toBe(0);
    },
  );

  it.each([false, 'always'])("keeps a service's maxBodyBytes for gRPC with http2: %s", async (mode) => {
    const target = await listen(mode ? http2.createServer((req) => req.resume()) : (req) => req.resume());
    const { ask } = await viaGateway(target, { maxBodyBytes: 10, http2: mode });
    const { headers } = await ask('/', { 'content-type': 'application/grpc' }, MB);
    expect(headers['grpc-status']).toBe('8');
  });
});

describeWith(['chromium', 'openssl'], 'a browser on an HTTP/2 port', () => {
  const visit = useBrowser();

  it('loads pages over HTTP/2 and opens a WebSocket', async () => {
    const target = await startTarget((req, res) => res.setHeader('content-type', 'text/html').end('<p>hi'));
    new WebSocketServer({ server: target.server }).on('connection', (socket) => socket.send('hello'));
    const folder = folderWith(certificate());
    const tls = { certFile: `${folder}/cert`, keyFile: `${folder}/key` };
    const { url } = await startGateway({
      listen: { http2: true, tls },
      services: { a: { targets: [target.url], ws: true } },
      routes: [{ path: '/', service: 'a' }],
    });
    const { page } = await visit(url, { ignoreHTTPSErrors: true });
    expect(await page.evaluate(`performance.getEntriesByType('navigation')[0].nextHopProtocol`)).toBe('h2');
    const message = `new Promise((got) => (new WebSocket('wss://' + location.host).onmessage = (e) => got(e.data)))`;
    expect(await page.evaluate(message)).toBe('hello');
  }, 30_000);
});
