import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { eventually, open, send, sendRaw } from '../../support/client.js';
import { HOSTS, mountProxy } from '../../support/hosts.js';
import { gate, listen, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';
import { dial, head, recordWarnings, settled, startRawTarget } from '../../support/wire.js';

const BLOCK = randomBytes(64 * 1024);
const SIZE = 64 * 1024 * 1024;

/** Numbered blocks, so that a lost, doubled or swapped one changes the digest. */
function source(size = SIZE) {
  const state = { sent: 0, hash: createHash('md5'), stream: undefined };
  function* blocks() {
    for (; state.sent < size; state.sent += BLOCK.length) {
      const block = Buffer.from(BLOCK);
      block.writeUInt32BE(state.sent);
      state.hash.update(block);
      yield block;
    }
  }
  state.stream = Readable.from(blocks(), { objectMode: false });
  return state;
}

async function digest(stream) {
  const hash = createHash('md5');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

async function sentUntilStall(state) {
  let before;
  do {
    before = state.sent;
    await sleep(100);
  } while (state.sent !== before || before === 0);
  return before;
}

const FRAMINGS = [{ 'content-length': SIZE }, { 'transfer-encoding': 'chunked' }];

describe('a large body with a slow side', () => {
  it.each([...FRAMINGS, { connection: 'close' }])('holds a download back: %o', async (headers) => {
    const body = source();
    const target = await listen((_req, res) => {
      if (headers.connection) res.removeHeader('transfer-encoding');
      body.stream.pipe(res.writeHead(200, headers));
    });
    const res = await open((await startProxy({ targets: [target.url] })).url);
    expect(await sentUntilStall(body)).toBeLessThan(SIZE / 2);
    expect(await digest(res)).toBe(body.hash.digest('hex'));
  });

  it.each(FRAMINGS)('holds an upload back, also while it is kept for replay: %o', async (headers) => {
    const body = source();
    const reading = gate();
    const target = await listen((req, res) => reading.then(async () => res.end(await digest(req))));
    const { url } = await startProxy({ targets: [target.url], failover: true });
    const reply = send(url, { method: 'PUT', headers, body: body.stream });
    expect(await sentUntilStall(body)).toBeLessThan(SIZE / 2);
    reading.open();
    expect((await reply).text).toBe(body.hash.digest('hex'));
  });

  it('streams both ways at once', async () => {
    const body = source(SIZE / 4);
    const target = await listen((req, res) => req.pipe(res));
    const { url } = await startProxy({ targets: [target.url] });
    expect(await digest(await open(url, { method: 'POST', body: body.stream }))).toBe(
      body.hash.digest('hex'),
    );
  });
});

describe('an answer during an upload', () => {
  const refusal = 'HTTP/1.1 413 Payload Too Large\r\nContent-Length: 3\r\n\r\nbig';
  const endings = {
    'reads on': (socket) => socket.write(refusal),
    'stops reading': (socket) => socket.pause().write(refusal),
    closes: (socket) => socket.write(refusal, () => socket.destroy()),
  };

  describe.each(['keep-alive', 'close'])('on a %s connection', (connection) => {
    it.each(Object.keys(endings))(
      'reaches a client that sends it all first, when the target %s',
      async (name) => {
        const target = await startRawTarget(endings[name]);
        const { port, proxy } = await startProxy({ targets: [target.url] });
        const client = await dial(
          port,
          head('POST /', `Content-Length: ${SIZE / 4}`, `Connection: ${connection}`),
        );
        const error = await new Promise((done) => client.socket.pause().write(Buffer.alloc(SIZE / 4), done));
        expect(error).toBeFalsy();
        client.socket.resume();
        await client.receives('big');
        expect(client.text).toMatch(/^HTTP\/1.1 413/);
        expect(await settled(proxy)).toMatchObject({ failures: 0 });
      },
    );
  });

  it('leaves the connection fit for the next request', async () => {
    const target = await listen((req, res) => res.writeHead(req.method === 'POST' ? 413 : 200).end(req.url));
    const { port } = await startProxy({ targets: [target.url] });
    const client = await dial(port, `${head('POST /first', 'Content-Length: 500001')}x`);
    await client.receives('/first');
    client.socket.write('x'.repeat(500_000) + head('GET /second'));
    await client.receives('/second');
  });
});

describe.each(HOSTS)('on $host', ({ create }) => {
  it('answers Expect: 100-continue and runs the hooks', async () => {
    const target = await startTarget();
    const transform = { request: (req) => void (req.headers['x-hook'] = 'ran') };
    const { url } = await mountProxy(create, { targets: [target.url], transform });
    const req = http.request(url, { method: 'PUT', agent: false, headers: { expect: '100-continue' } });
    await once(req, 'continue');
    const [res] = await once(req.end('late'), 'response');
    expect([res.statusCode, `${target.seen[0].body}`]).toEqual([200, 'late']);
    expect(target.seen[0].headers['x-hook']).toBe('ran');
    expect(target.seen[0].headers.expect).toBeUndefined();
  });

  it('sends the headers of a silent event stream at once, then each event', async () => {
    const stream = gate();
    const target = await listen((_req, res) => {
      res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      stream.open(res);
    });
    const res = await open((await mountProxy(create, { targets: [target.url] })).url);
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      (await stream).write(event);
      expect(`${await once(res, 'data')}`).toBe(event);
    }
  });

  it.each(['before the reply', 'during the reply', 'during its upload'])(
    'cancels when the client leaves %s',
    async (when) => {
      const [arrived, cancelled] = [gate(), gate()];
      const target = await listen((req, res) => {
        req.resume();
        res.on('close', cancelled.open);
        if (when === 'during the reply') res.write('start');
        arrived.open();
      });
      const circuitBreaker = { enabled: true, failureThreshold: 1 };
      const { port, prefix, proxy } = await mountProxy(create, {
        targets: [target.url],
        circuitBreaker,
        failover: true,
      });
      const [errors, responses] = [record(proxy, 'error'), record(proxy, 'response')];
      const length = when === 'during its upload' ? 9 : 1;
      const client = await dial(port, `${head(`PUT ${prefix}/`, `Content-Length: ${length}`)}x`);
      await (when === 'during the reply' ? client.receives('start') : arrived);
      client.socket.destroy();
      await cancelled;
      expect(await settled(proxy)).toMatchObject({ requests: 1, failures: 0, circuit: 'closed' });
      expect([errors, proxy.status().counters.errors]).toEqual([[], 0]);
      expect(responses.map(([, { status }]) => status)).toEqual([when === 'during the reply' ? 200 : 499]);
    },
  );

  it('sends nothing for a client that left during earlier middleware', async () => {
    const target = await startTarget();
    const [arrived, passed] = [gate(), gate()];
    const { port, prefix, proxy } = await mountProxy(create, { targets: [target.url] }, (_req, res, next) => {
      res.on('close', () => passed.open(next()));
      arrived.open();
    });
    const client = await dial(port, head(`GET ${prefix}/`));
    await arrived;
    client.socket.destroy();
    await passed;
    expect(await settled(proxy)).toMatchObject({ requests: 0 });
  });
});

describe.each([
  ['a length', 'Content-Length: 10\r\n\r\nstart', ['end', 'resetAndDestroy']],
  [
    'a length and no keep-alive',
    'Connection: close\r\nContent-Length: 10\r\n\r\nstart',
    ['end', 'resetAndDestroy'],
  ],
  ['chunks', 'Transfer-Encoding: chunked\r\n\r\n5\r\nstart\r\n', ['end', 'resetAndDestroy']],
  [
    'chunks and no keep-alive',
    'Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nstart\r\n',
    ['end', 'resetAndDestroy'],
  ],
  ['no framing', '\r\nstart', ['resetAndDestroy']],
])('a target that dies in a body with %s', (_name, start, deaths) => {
  it.each(deaths)('breaks the reply off after %s', async (death) => {
    const target = await startRawTarget((socket) => socket.write(`HTTP/1.1 200 OK\r\n${start}`));
    const { url, proxy } = await startProxy({ targets: [target.url], failover: true });
    const errors = record(proxy, 'error');
    const res = await open(url);
    for (const socket of target.sockets) socket[death]();
    await expect(res.toArray()).rejects.toThrow('aborted');
    expect(await settled(proxy)).toMatchObject({ requests: 1, failures: 1 });
    expect(errors.map(([error]) => error.code)).toEqual(['upstream_broken']);
  });
});

it('resets an HTTP/1.0 client whose reply is cut, since a close would look like its end', async () => {
  const target = await listen((_req, res) => res.write('start'));
  const client = await dial((await startProxy({ targets: [target.url] })).port, 'GET / HTTP/1.0\r\n\r\n');
  await client.receives('start');
  await target.stop();
  await client.closed;
  expect(client.error.code).toBe('ECONNRESET');
});

it('sends a body with any method', async () => {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url] });
  for (const method of ['GET', 'DELETE', 'OPTIONS', 'PATCH', 'PROPFIND']) {
    for (const headers of [{ 'content-length': 4 }, { 'transfer-encoding': 'chunked' }]) {
      await send(url, { method, headers, body: 'body' });
      expect(target.seen.pop()).toMatchObject({ method, body: Buffer.from('body') });
    }
  }
});

it('does not lose the body of an HTTP/2 request, which no header announces', async () => {
  const target = await startTarget();
  recordWarnings();
  const { url } = await listen(http2.createServer(makeProxy({ targets: [target.url] }) as never));
  const session = http2.connect(url);
  await session.request({ ':method': 'POST' }).end('body').toArray();
  session.close();
  expect(`${target.seen[0].body}`).toBe('body');
});

it('refuses a transfer coding that it cannot undo', async () => {
  const target = await startTarget();
  const { port } = await startProxy({ targets: [target.url] });
  const request = head('POST /', 'Transfer-Encoding: gzip, chunked', 'Connection: close');
  expect(await sendRaw(port, `${request}1\r\nx\r\n0\r\n\r\n`)).toMatch(/^HTTP\/1.1 400.*bad_request/s);
  expect(target.seen).toEqual([]);
});

describe('pipelined requests', () => {
  it('are answered in order, whichever is ready first', async () => {
    const last = gate();
    const target = await startTarget(async (req, res, { body }) => {
      if (req.url === '/1') await last;
      res.end(`<${req.url}${body}>${'.'.repeat(200_000)}`);
      if (req.url === '/3') last.open();
    });
    const { port } = await startProxy({ targets: [target.url] });
    const requests = `${head('GET /1')}${head('POST /2', 'Content-Length: 1')}x${head('GET /3', 'Connection: close')}`;
    expect((await sendRaw(port, requests)).match(/<.*?>/g)).toEqual(['</1>', '</2x>', '</3>']);
  });

  it('are all cancelled when the client leaves', async () => {
    const target = await startTarget((req, res) => req.url === '/2' && res.write('start'));
    const { port, proxy } = await startProxy({ targets: [target.url] });
    const responses = record(proxy, 'response');
    const client = await dial(port, head('GET /1') + head('GET /2') + head('GET /3'));
    await eventually(() => expect(target.seen).toHaveLength(3));
    client.socket.destroy();
    expect(await settled(proxy)).toMatchObject({ failures: 0 });
    await eventually(() => expect(target.sockets.size).toBe(0));
    expect(responses).toHaveLength(3);
  });
});
