// A target may answer before it has the whole request. Neither body may then be cut in silence.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { certificate } from '../../support/certificate.js';
import { eventually, send } from '../../support/client.js';
import { gate, listen, makeProxy, startProxy } from '../../support/servers.js';
import { dial, head, settled, startRawTarget } from '../../support/wire.js';

const SIZE = 10 << 20;

/** Answers 202 at once, and reads the body when `reading` opens. */
function accepting() {
  const state = { received: 0, reading: gate(), handler: undefined };
  state.handler = async (req, res) => {
    req.on('data', (chunk) => (state.received += chunk.length)).pause();
    req.read(0);
    res.writeHead(202, { 'content-length': 6 }).write('queued');
    await state.reading;
    req.on('end', () => res.end()).resume();
  };
  return state;
}

async function upload(port, framing = 'length', connection = 'keep-alive') {
  const chunked = framing === 'chunked';
  const size = chunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${SIZE}`;
  const client = await dial(port, head('POST /', size, `Connection: ${connection}`, 'Content-Type: a/b'));
  client.socket.allowHalfOpen = true;
  if (chunked) client.socket.write(`${SIZE.toString(16)}\r\n`);
  client.socket.write(Buffer.alloc(SIZE));
  if (chunked) client.socket.write('\r\n0\r\n\r\n');
  await client.receives('queued');
  return client;
}

describe('a target that accepts an upload early and reads on', () => {
  it.each([
    ['length', 'keep-alive'],
    ['chunked', 'keep-alive'],
    ['length', 'close'],
  ])('gets all of a body by %s, from a %s connection', async (framing, connection) => {
    const target = accepting();
    const { port, proxy } = await startProxy({ targets: [(await listen(target.handler)).url] });
    await upload(port, framing, connection);
    target.reading.open();
    await eventually(() => expect(target.received).toBe(SIZE));
    await settled(proxy);
  });

  it('gets all of a body that a parser had read', async () => {
    const target = accepting();
    const proxy = makeProxy({ targets: [(await listen(target.handler)).url] });
    await upload((await listen(express().use(express.raw({ type: 'a/b', limit: SIZE }), proxy))).port);
    target.reading.open();
    await eventually(() => expect(target.received).toBe(SIZE));
  });

  it('gets all of a stream from proxy.fetch', async () => {
    const target = accepting();
    const proxy = makeProxy({ targets: [(await listen(target.handler)).url] });
    const body = Readable.toWeb(Readable.from(Array(160).fill(Buffer.alloc(SIZE / 160))));
    const response = await proxy.fetch('/', { method: 'POST', body, duplex: 'half' });
    expect(await response.text()).toBe('queued');
    target.reading.open();
    await eventually(() => expect(target.received).toBe(SIZE));
    await settled(proxy);
  });

  it("may pause for longer than the server's keep-alive time-out, and holds up close()", async () => {
    const target = accepting();
    const { port, proxy, server } = await startProxy({ targets: [(await listen(target.handler)).url] });
    Object.assign(server, { keepAliveTimeout: 1, keepAliveTimeoutBuffer: 0 });
    await upload(port);
    const closed = proxy.close();
    expect(await Promise.race([closed, sleep(1300, 'open')])).toBe('open');
    target.reading.open();
    await closed;
    await eventually(() => expect(target.received).toBe(SIZE));
  });

  it('sees the body break off when the client leaves', async () => {
    const target = await listen((req, res) => req.resume() && res.writeHead(202).end('queued'));
    const { port, proxy } = await startProxy({ targets: [target.url] });
    const client = await dial(port, `${head('POST /', 'Content-Length: 9')}x`);
    await client.receives('queued');
    client.socket.destroy();
    await settled(proxy);
    await eventually(() => expect(target.sockets.size).toBe(0));
  });

  describeWith('openssl', 'over HTTP/2', () => {
    it('gets all of it', async () => {
      let received = 0;
      const server = http2.createSecureServer(certificate()).on('stream', (stream) => {
        stream.on('data', (chunk) => (received += chunk.length)).respond({ ':status': 202 });
        stream.end('queued');
      });
      const targets = [(await listen(server)).url];
      const { port, proxy } = await startProxy({ targets, http2: true, tls: { ca: certificate().cert } });
      await upload(port);
      await eventually(() => expect(received).toBe(SIZE));
      await settled(proxy);
    });
  });
});

it.each(['Content-Length: 4', 'Transfer-Encoding: chunked'])(
  'sends the head of a POST with %s before its body has come',
  async (framing) => {
    const target = await listen(http.createServer((req, res) => req.pipe(res)));
    const { port } = await startProxy({ targets: [target.url] });
    const arrived = once(target.server, 'request');
    const client = await dial(port, head('POST /', framing));
    await arrived;
    client.socket.write(framing.includes('chunked') ? '4\r\nlate\r\n0\r\n\r\n' : 'late');
    await client.receives('late');
  },
);

describe('a reply with no length', () => {
  const start = 'HTTP/1.1 200 OK\r\n\r\nhalf';
  const outcome = (url, options?) =>
    send(url, options).then(
      ({ text }) => text,
      () => 'cut',
    );

  it.each([
    ['a GET', {}],
    ['an upload', { method: 'POST', body: Buffer.alloc(SIZE) }],
  ])('is cut when it is reset during %s', async (_name, options) => {
    const target = await startRawTarget((socket) =>
      socket.pause().write(start, () => socket.resetAndDestroy()),
    );
    const { url } = await startProxy({ targets: [target.url] });
    for (let round = 0; round < 10; round++) expect(await outcome(url, options)).not.toBe('half');
  });

  it('is whole when the target ends it in good order, and only then resets the upload', async () => {
    const target = await startRawTarget((socket) => socket.pause().end(start, () => socket.destroy()));
    const { port } = await startProxy({ targets: [target.url] });
    for (let round = 0; round < 10; round++) {
      const client = await dial(port, head('POST /', `Content-Length: ${SIZE}`));
      client.socket.write(Buffer.alloc(SIZE));
      await client.receives('half\r\n0\r\n\r\n');
    }
  });
});
