import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { eventually, open, send } from '../../support/client.js';
import { deadUrl, listen, record, startProxy, startTarget } from '../../support/servers.js';
import { dial, head, settled, startRawTarget } from '../../support/wire.js';

/** Outlasts `LIMIT` as a whole, in steps that are far below it. */
async function* trickle() {
  for (let count = 0; count < 30; count++) yield await sleep(40, 'x');
}
const LIMIT = 900;

it('gives 502 for a refused connection, with the address only in the cause', async () => {
  const dead = await deadUrl();
  const { url, proxy } = await startProxy({ targets: [dead] });
  const errors = record(proxy, 'error');
  const reply = await send(url);
  expect([reply.status, reply.headers['content-type']]).toEqual([502, 'application/json; charset=utf-8']);
  expect(reply.json()).toEqual({
    error: 'upstream_unreachable',
    message: 'The service could not be reached',
  });
  expect(errors[0][0].cause).toMatchObject({ code: 'ECONNREFUSED', sent: false });
});

describe('timeout', () => {
  it('is not put off by interim replies', async () => {
    const target = await startRawTarget((socket) => {
      const timer = setInterval(() => socket.write('HTTP/1.1 102 Processing\r\n\r\n'), 10);
      socket.on('close', () => clearInterval(timer));
    });
    expect((await send((await startProxy({ targets: [target.url], timeout: 100 })).url)).status).toBe(504);
  });

  it('and idleTimeout let bodies that move go on, either way', async () => {
    const target = await startTarget((req, res, { body }) =>
      req.method === 'GET' ? Readable.from(trickle()).pipe(res) : res.end(body),
    );
    const { url } = await startProxy({ targets: [target.url], timeout: LIMIT, idleTimeout: LIMIT });
    const replies = await Promise.all([
      send(url),
      send(url, { method: 'POST', body: Readable.from(trickle()) }),
    ]);
    expect(replies.map(({ text }) => text)).toEqual(Array(2).fill('x'.repeat(30)));
  });

  it('does not blame the target for a client that stalls', async () => {
    const target = await startTarget();
    const circuitBreaker = { enabled: true, failureThreshold: 1 };
    const { port, proxy } = await startProxy({ targets: [target.url], timeout: 400, circuitBreaker });
    await (await dial(port, `${head('POST /', 'Content-Length: 9')}x`)).receives('HTTP/1.1 504');
    expect(await settled(proxy)).toMatchObject({ failures: 0, circuit: 'closed' });
  });

  it('blames a target that stops reading an upload', async () => {
    const target = await startRawTarget((socket) => socket.pause());
    const { url, proxy } = await startProxy({ targets: [target.url], timeout: LIMIT });
    expect((await send(url, { method: 'POST', body: Buffer.alloc(32 << 20) })).status).toBe(504);
    expect(await settled(proxy)).toMatchObject({ failures: 1 });
  });
});

describe('idleTimeout', () => {
  it('cuts a body that falls silent', async () => {
    const target = await startTarget((_req, res) => res.write('start'));
    const { url, proxy } = await startProxy({ targets: [target.url], idleTimeout: 50 });
    const errors = record(proxy, 'error');
    await expect(send(url)).rejects.toThrow('aborted');
    expect(errors.map(([error]) => error.code)).toEqual(['timeout']);
    expect(await settled(proxy)).toMatchObject({ failures: 1 });
  });

  it.each([
    ['a stream', undefined],
    ['a transformed body', { response() {}, maxBodyBytes: 64 << 20 }],
  ])('cuts a client that stops reading %s, and does not blame the target', async (_name, transform) => {
    const target = await startTarget(Buffer.alloc(24 << 20));
    const { url, proxy } = await startProxy({ targets: [target.url], idleTimeout: 500, transform });
    const res = await open(url);
    expect(await settled(proxy)).toMatchObject({ failures: 0 });
    await expect(res.toArray()).rejects.toThrow('aborted');
  });

  it('is off at 0', async () => {
    const target = await startTarget((_req, res) => res.write('a', () => setTimeout(() => res.end('b'), 50)));
    expect((await send((await startProxy({ targets: [target.url], idleTimeout: 0 })).url)).text).toBe('ab');
  });
});

describe('connectTimeout', () => {
  const mute = async () => {
    const target = await startRawTarget(() => {});
    return { ...target, url: target.url.replace('http', 'https') };
  };

  it('covers a TLS handshake that is never answered', async () => {
    const target = await mute();
    const { url, proxy } = await startProxy({ targets: [target.url], connectTimeout: 50 });
    const errors = record(proxy, 'error');
    expect((await send(url)).json().error).toBe('upstream_unreachable');
    expect(errors[0][0].cause).toMatchObject({ code: 'ETIMEDOUT', sent: false });
    await eventually(() => expect(target.sockets.size).toBe(0));
  });

  it('is not waited for once the client has left', async () => {
    const target = await mute();
    const { port, proxy } = await startProxy({ targets: [target.url], connectTimeout: '1m' });
    const connected = once(target.server, 'connection');
    const client = await dial(port, head('GET /'));
    await connected;
    client.socket.destroy();
    await eventually(() => expect(target.sockets.size).toBe(0));
    expect(await settled(proxy)).toMatchObject({ failures: 0 });
  });
});

it('cuts a client that has its answer and stops in mid-upload, and lets go of the target', async () => {
  const target = await listen((_req, res) => res.end('early'));
  const { port, proxy } = await startProxy({ targets: [target.url], timeout: 1000 });
  const client = await dial(port, `${head('POST /', 'Content-Length: 9')}x`);
  await client.receives('early');
  await client.closed;
  await settled(proxy);
  await eventually(() => expect(target.sockets.size).toBe(0));
});
