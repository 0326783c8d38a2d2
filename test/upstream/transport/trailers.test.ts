import { once } from 'node:events';
import http2 from 'node:http2';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { eventually, open, send, sendRaw } from '../../support/client.js';
import { folderWith } from '../../support/gateway.js';
import { gate, listen, makeProxy, startProxy } from '../../support/servers.js';
import { SECRET, sign } from '../../support/tokens.js';
import { head } from '../../support/wire.js';

const { NGHTTP2_CANCEL, NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_FLAG_END_STREAM } = http2.constants;
const GRPC = { 'content-type': 'application/grpc' };

describe.each([
  ['native', { transport: 'native' }],
  ['http-proxy', { transport: 'http-proxy' }],
  ['HTTP/2', { http2: 'always' }],
])('to a target over %s', (name, choice) => {
  async function start(handler, options = {}) {
    const target = await listen(name === 'HTTP/2' ? http2.createServer(handler) : handler);
    return startProxy({ targets: [target.url], ...choice, ...options });
  }

  it.each([{}, { cache: true }, { compress: true }])('relays reply trailers with %j', async (options) => {
    let count = 0;
    const { url } = await start((_req, res) => {
      res.writeHead(200, { 'content-type': 'text/plain', 'cache-control': 'max-age=60' }).write('ok');
      res.addTrailers({ 'x-count': `${++count}`, 'set-cookie': 'a=1' });
      res.end();
    }, options);
    for (const expected of ['1', '2']) {
      const res = await open(url, { headers: { 'accept-encoding': 'gzip' } });
      await res.toArray();
      expect(res.headers['content-encoding']).toBe('compress' in options ? 'gzip' : undefined);
      expect(res.trailers).toEqual({ 'x-count': expected });
    }
  });

  it.each(['2\r\nok\r\n', ''])('relays request trailers after %j, but no forged ones', async (chunks) => {
    const { port } = await start(
      (req, res) => req.resume().on('end', () => res.end(JSON.stringify([req.headers.te, req.trailers]))),
      { auth: { jwt: { secret: SECRET, forwardClaims: { role: 'X-Role' } } } },
    );
    const lines = [`Authorization: Bearer ${await sign()}`, 'TE: gzip, trailers', 'Connection: close'];
    const forged = ['X-Forwarded-For', 'X_Real_IP', 'Forwarded', 'X_Role', 'X-Request-Id', 'Cookie', 'Host'];
    const trailers = [...forged, 'X-Sum'].map((field) => `${field}: 1\r\n`).join('');
    const request = `${head('POST /', ...lines, 'Transfer-Encoding: chunked')}${chunks}0\r\n${trailers}\r\n`;
    expect(await sendRaw(port, request)).toContain('["trailers",{"x-sum":"1"}]');
  });

  const hinting = (count) => (_req, res) => {
    for (let index = 0; index < count; index++) res.writeEarlyHints({ link: '</a.css>; rel=preload' });
    res.writeHead(200, { 'cache-control': 'max-age=60' }).end('page');
  };

  it('relays a 103, and caches only the reply', async () => {
    const { port } = await start(hinting(1), { cache: true });
    const get = () => sendRaw(port, head('GET /', 'Connection: close'));
    expect(await get()).toMatch(
      /^HTTP\/1.1 103 Early Hints\r\nlink: <\/a.css>; rel=preload\r\n\r\nHTTP\/1.1 200/,
    );
    expect(await get()).toMatch(/^HTTP\/1.1 200 .*x-cache: HIT.*page/is);
  });

  it('relays eight interim replies, and none to HTTP/1.0', async () => {
    const { port } = await start(hinting(12));
    expect((await sendRaw(port, head('GET /', 'Connection: close'))).match(/ 103 /g)).toHaveLength(8);
    expect(await sendRaw(port, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 200/);
  });
});

it("speaks HTTP/2 to a Unix socket with http2: 'always'", async () => {
  const path = join(folderWith({}), 's');
  const server = http2.createServer((req, res) => res.end(req.httpVersion)).listen(path);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { url } = await startProxy({ targets: [`unix://${path}`], http2: 'always' });
  expect((await send(url)).text).toBe('2.0');
});

describe('with HTTP/2 on both sides', () => {
  async function call(onStream, options = {}, headers: object = GRPC) {
    const server = http2.createServer().on('stream', (stream) => onStream(stream.on('error', () => {})));
    const proxy = makeProxy({ targets: [(await listen(server)).url], http2: 'always', ...options });
    const session = http2.connect((await listen(http2.createServer(proxy))).url).on('error', () => {});
    onTestFinished(() => session.destroy());
    return session.request({ ':method': 'POST', ...headers }).on('error', () => {});
  }
  const closed = (stream) => new Promise((resolve) => stream.resume().on('close', resolve));

  it('keeps a trailers-only reply in one frame', async () => {
    const stream = await call((target) =>
      target.respond({ ...GRPC, 'grpc-status': '5' }, { endStream: true }),
    );
    const [headers, flags] = await once(stream, 'response');
    expect([headers['grpc-status'], flags & NGHTTP2_FLAG_END_STREAM]).toEqual(['5', 1]);
  });

  it('relays a 103', async () => {
    const stream = await call((target) => target.additionalHeaders({ ':status': 103, link: '</a>' }), {}, {});
    expect((await once(stream, 'headers'))[0]).toMatchObject({ ':status': 103, link: '</a>' });
  });

  it('is full duplex past the body policies, and ends with the status while the client is sending', async () => {
    const over = gate();
    const stream = await call(
      (target) => {
        target.respond(GRPC, { waitForTrailers: true });
        target.on('data', (chunk) => (`${chunk}` === 'bye' ? target.end() : target.write(chunk)));
        target.on('wantTrailers', () => target.sendTrailers({ 'grpc-status': '0' })).on('close', over.open);
      },
      {
        cache: { methods: ['POST'] },
        compress: { types: ['application/*'] },
        transform: { request: () => ({ body: 'changed' }), response: () => ({ body: 'changed' }) },
      },
      { ...GRPC, 'accept-encoding': 'gzip' },
    );
    for (const word of ['one', 'two']) {
      stream.write(word);
      expect(`${(await once(stream, 'data'))[0]}`).toBe(word);
    }
    stream.write('bye');
    expect((await once(stream, 'trailers'))[0]['grpc-status']).toBe('0');
    await over;
  });

  it.each([NGHTTP2_CANCEL, NGHTTP2_ENHANCE_YOUR_CALM])("carries a target's reset code %i", async (code) => {
    let target;
    const stream = await call((opened) => (target = opened).respond(GRPC, { waitForTrailers: true }));
    await once(stream, 'response');
    target.close(code);
    await closed(stream);
    expect(stream.rstCode).toBe(code);
  });

  it('does not pass a cancelled upload off as whole', async () => {
    const started = gate();
    const seen = [];
    const server = http2.createServer().on('stream', (target) => {
      target.on('data', started.open).on('trailers', () => seen.push('trailers'));
      target.on('end', () => target.closed || seen.push('end')).on('close', () => seen.push(target.rstCode));
    });
    const proxy = makeProxy({ targets: [(await listen(server)).url], http2: 'always' });
    const session = http2.connect((await listen(http2.createServer(proxy))).url).on('error', () => {});
    onTestFinished(() => session.destroy());
    const abort = new AbortController();
    session
      .request({ ':method': 'POST' }, { signal: abort.signal })
      .on('error', () => {})
      .write('half');
    await started;
    abort.abort();
    await eventually(() => expect(seen).toEqual([NGHTTP2_CANCEL]));
  });

  it("carries a client's cancellation", async () => {
    let target;
    const stream = await call((opened) => (target = opened).resume().respond(GRPC));
    await once(stream, 'response');
    stream.close(NGHTTP2_CANCEL);
    await eventually(() => expect(target.rstCode).toBe(NGHTTP2_CANCEL));
  });
});
