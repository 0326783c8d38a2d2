// When a connection may carry another request. Getting it wrong gives one client the reply that was meant for another.
import { once } from 'node:events';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, open, send, sendMany } from '../../support/client.js';
import { listen, makeProxy, startProxy } from '../../support/servers.js';
import { dial, head, startRawTarget } from '../../support/wire.js';

const reply = (body, ...headers) =>
  ['HTTP/1.1 200 OK', `Content-Length: ${body.length}`, ...headers, '', body].join('\r\n');

/** Answers the first request with `first`, and any later one with its number on its connection. */
async function startCounting(first) {
  const target = await startRawTarget((socket, number) =>
    socket.write(target.heads.length === 1 ? first : reply(String(number))),
  );
  return { target, ...(await startProxy({ targets: [target.url] })) };
}

it.each([
  ['a plain reply', reply('a'), {}],
  ['a 204', 'HTTP/1.1 204 No Content\r\nContent-Length: 0\r\n\r\n', {}],
  ['a 304', 'HTTP/1.1 304 Not Modified\r\n\r\n', {}],
  ['HTTP/1.0 with keep-alive', reply('a', 'Connection: Keep-Alive').replace('1.1', '1.0'), {}],
  ['a POST', reply('a'), { method: 'POST', body: 'x' }],
])('uses a connection again after %s', async (_name, first, options) => {
  const { url } = await startCounting(first);
  await send(url, options);
  expect((await send(url)).text).toBe('2');
});

it.each([
  ['a second reply to one request', reply('a') + reply('private'), {}],
  ['more than the stated length', `${reply('a')}private`, {}],
  ['Connection: close', reply('a', 'Connection: x', 'Connection: Close'), {}],
  ['HTTP/1.0', reply('a').replace('1.1', '1.0'), {}],
  ['a 204 that announces a body', 'HTTP/1.1 204 No Content\r\nContent-Length: 7\r\n\r\n', {}],
  ['a 304 that announces a body', 'HTTP/1.1 304 Same\r\nTransfer-Encoding: chunked\r\n\r\n', {}],
  ['a Keep-Alive too short to be safe', reply('a', 'Keep-Alive: timeout=2, max=9'), {}],
  // Skipped on http-proxy, where Node's parser refuses such a reply.
  ...(process.env.BREAKWATER_TRANSPORT === 'http-proxy'
    ? []
    : [['a bare line feed in the head', reply('a').replace('\r', ''), {}]]),
  ...[302, 401, 500].map((status) => [
    `a ${status} to a POST`,
    reply('a').replace('200', String(status)),
    { method: 'POST', body: 'x' },
  ]),
  [
    "a POST to Python's http.server",
    reply('a', 'Server: BaseHTTP/0.6 Python/3.11'),
    { method: 'POST', body: 'x' },
  ],
  ['a HEAD', reply(''), { method: 'HEAD' }],
  ['a GET with a body', reply('a'), { body: 'x', headers: { 'content-length': 1 } }],
])('takes a new connection after %s', async (_name, first, options) => {
  const { url } = await startCounting(first);
  expect((await send(url, options)).status).not.toBe(502);
  expect((await send(url)).text).toBe('1');
});

it('takes a new connection after an answer that came before the end of the upload', async () => {
  const { url, port } = await startCounting(reply('early'));
  await (await dial(port, `${head('POST /', 'Content-Length: 100')}start`)).receives('early');
  expect((await send(url)).text).toBe('1');
});

it.each([
  ['sends bytes unasked', (socket) => socket.write(reply('private'))],
  ['closes', (socket) => socket.destroy()],
])('notices a target that %s between a reply and the very next POST', async (_name, misbehave) => {
  const target = await startRawTarget((socket, number) => socket.write(reply(String(number))));
  const proxy = makeProxy({ targets: [target.url] });
  // All of this runs in the turn of the event loop that read the first reply.
  await proxy.fetch('/');
  target.sockets.forEach(misbehave);
  const response = await proxy.fetch('/', { method: 'POST' });
  expect([response.status, await response.text(), target.heads.length]).toEqual([200, '1', 2]);
});

it("closes an idle connection 2 s before the time in the target's Keep-Alive", async () => {
  const { url, target } = await startCounting(reply('a', 'Keep-Alive: timeout=3'));
  await send(url);
  expect(target.sockets.size).toBe(1);
  await eventually(() => expect(target.sockets.size).toBe(0));
});

it('gives a connection that has rested for over 1 s to a GET, but to a POST only on a promise of the target', async () => {
  const cases = [
    ['GET', reply('a')],
    ['POST', reply('a')],
    ['POST', reply('a', 'Keep-Alive: timeout=60')],
  ];
  const numbers = cases.map(async ([method, first]) => {
    const { url } = await startCounting(first);
    await send(url);
    await sleep(1100);
    return (await send(url, { method })).text;
  });
  expect(await Promise.all(numbers)).toEqual(['2', '1', '2']);
});

describeWith('openssl', 'over TLS', () => {
  it('reads on after a pause, although TLS had handed over one more record', async () => {
    // The fifth record of 16 KB ends the chunk, which nobody is reading yet. The sixth has only its line end.
    const start = (size) => `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${size.toString(16)}\r\n`;
    const size = 5 * 16_384 - start(80_000).length;
    const server = tls.createServer(certificate(), (socket) =>
      socket.once('data', () => socket.write(`${start(size)}${'x'.repeat(size)}\r\n`)),
    );
    const secure = once(server, 'secureConnection');
    const responseHeaders = async () => {
      await sleep(100);
      (await secure)[0].write('0\r\n\r\n');
    };
    const { url } = await startProxy({
      targets: [(await listen(server)).url],
      tls: { ca: certificate().cert },
      transform: { responseHeaders },
      idleTimeout: 5000,
    });
    expect((await send(url)).body).toHaveLength(size);
  });

  it('keeps bodies apart that share connections and are read slowly', async () => {
    const bodyOf = (path) => Buffer.alloc(Number(path.slice(1)), path);
    const server = https.createServer(certificate(), (req, res) =>
      res.write(bodyOf(req.url), () => res.end()),
    );
    const target = await listen(server);
    const { url } = await startProxy({ targets: [target.url], tls: { ca: certificate().cert } });
    const sizes = [1, 16_384, 65_536, 70_000, 300_000, 3_000_000];
    const slowly = async (size) => {
      const res = await open(`${url}/${size}`);
      await sleep(20);
      return Buffer.concat(await res.toArray()).equals(bodyOf(`/${size}`));
    };
    for (let round = 0; round < 3; round++) expect(await Promise.all(sizes.map(slowly))).not.toContain(false);
    expect((await sendMany(8, `${url}/70000`)).map(({ body }) => body.length)).toEqual(Array(8).fill(70_000));
    expect(target.sockets.size).toBeLessThanOrEqual(sizes.length);
  });
});
