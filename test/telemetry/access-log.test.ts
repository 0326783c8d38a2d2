import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { createServiceProxy } from 'breakwater';
import express from 'express';
import fc from 'fast-check';
import { pino } from 'pino';
import { expect, it, onTestFinished, vi } from 'vitest';
import { logUnproxied } from '../../src/telemetry/logs/access-log.js';
import { barePath } from '../../src/telemetry/logs/arrival.js';
import { tempFolder } from '../support/binaries.js';
import { eventually, send, sendMany, sendRaw } from '../support/client.js';
import { deadUrl, listen, makeProxy, makeRegistry, startProxy, startTarget } from '../support/servers.js';

function collector() {
  const lines = [];
  const destination = { write: (line) => lines.push(line) };
  const entries = async (count) => {
    await eventually(() => expect(lines).toHaveLength(count));
    return lines.map((line) => JSON.parse(line));
  };
  return { lines, entries, destination, accessLog: { enabled: true, destination } };
}

function warnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([, { code }]) => code);
}

it('writes one line for a request, with the id that the client and the target saw', async () => {
  const { accessLog, entries } = collector();
  const target = await startTarget();
  const proxy = makeProxy({
    serviceId: 'users',
    targets: [await deadUrl(), target.url],
    failover: true,
    accessLog,
  });
  const { url, port } = await listen(express().use('/api', proxy));
  const { headers } = await send(`${url}/api/users/7`);
  expect(await entries(1)).toEqual([
    {
      level: 30,
      time: expect.any(Number),
      pid: process.pid,
      hostname: expect.any(String),
      msg: 'request',
      requestId: headers['x-request-id'],
      service: 'users',
      method: 'GET',
      host: `127.0.0.1:${port}`,
      path: '/api/users/7',
      client: '127.0.0.1',
      status: 200,
      duration: expect.any(Number),
      target: target.url,
      attempts: 2,
    },
  ]);
  expect(target.seen[0].headers['x-request-id']).toBe(headers['x-request-id']);
});

it('keeps queries and credentials out, wherever they are written', async () => {
  const { accessLog, entries, lines } = collector();
  const target = await startTarget();
  const { url, port } = await startProxy({
    targets: [target.url.replace('//', '//user:SECRET@')],
    accessLog,
  });
  await send(`${url}/a?key=SECRET`, { headers: { authorization: 'Bearer SECRET', cookie: 'id=SECRET' } });
  for (const path of ['/a#SECRET', 'http://u:SECRET@127.0.0.1/a', 'ftp://u:SECRET@127.0.0.1/a'])
    await sendRaw(port, `GET ${path} HTTP/1.1\r\nHost: u:SECRET@here\r\nConnection: close\r\n\r\n`);
  expect((await entries(4)).map(({ path }) => path)).toEqual(['/a', '/a', '/a', 'ftp://127.0.0.1/a']);
  expect(lines.join('')).not.toContain('SECRET');
});

it('shows nothing that follows a "?" or "#", whatever comes before it', () => {
  const start = fc.array(fc.constantFrom('/', '//', 'http://', 'ftp://', '@', ':', '?', '#', 'a', '*'));
  const hidden = (parts, mark) => !barePath(`${parts.join('')}${mark}SECRET`).includes('SECRET');
  fc.assert(fc.property(start, fc.constantFrom('?', '#', '?@', '#@'), hidden), { seed: 1, numRuns: 2000 });
});

it("keeps a client's text as text, and short", async () => {
  const { accessLog, entries } = collector();
  const { url } = await startProxy({ targets: [(await startTarget()).url], accessLog });
  await send(`${url}/","status":1,"%s\\`, { headers: { 'x-request-id': '"},{"a' } });
  await send(`${url}/${'x'.repeat(10_000)}`);
  const [quoted, long] = await entries(2);
  expect(quoted).toMatchObject({ path: '/","status":1,"%s\\', requestId: '"},{"a', status: 200 });
  expect(long.path).toHaveLength(2048);
});

it('logs the request as it came, not as a hook left it', async () => {
  const { accessLog, entries } = collector();
  const request = (req) => void Object.assign(req, { url: '/internal', method: 'DELETE' });
  const { url } = await startProxy({
    targets: [(await startTarget()).url],
    transform: { request },
    accessLog,
  });
  await send(`${url}/public`);
  expect(await entries(1)).toMatchObject([{ method: 'GET', path: '/public' }]);
});

it.each([
  [false, '127.0.0.1'],
  ['loopback', '203.0.113.9'],
])('with trustProxy %s names the client %s', async (trustProxy, client) => {
  const { accessLog, entries } = collector();
  const { url } = await startProxy({ targets: [(await startTarget()).url], trustProxy, accessLog });
  await send(url, { headers: { 'x-forwarded-for': '203.0.113.9' } });
  expect(await entries(1)).toMatchObject([{ client }]);
});

it("gives the code of the gateway's own error", async () => {
  const { accessLog, entries } = collector();
  const { url } = await startProxy({ targets: [await deadUrl()], accessLog });
  await send(url);
  expect(await entries(1)).toMatchObject([{ status: 502, error: 'upstream_unreachable', attempts: 1 }]);
});

it('says what the cache did', async () => {
  const { accessLog, entries } = collector();
  const { url } = await startProxy({ targets: [(await startTarget()).url], cache: true, accessLog });
  await sendMany(2, url);
  expect(await entries(2)).toMatchObject([
    { cache: 'MISS', attempts: 1 },
    { cache: 'HIT', attempts: 0 },
  ]);
});

it('logs a client that left as 499', async () => {
  const { accessLog, entries } = collector();
  const leaving = new AbortController();
  const { url } = await startProxy({ targets: [(await startTarget(() => leaving.abort())).url], accessLog });
  await expect(send(url, { signal: leaving.signal })).rejects.toThrow();
  expect(await entries(1)).toMatchObject([{ status: 499, client: '127.0.0.1' }]);
});

it("writes through the user's logger, with its bindings and level", async () => {
  const { destination, entries } = collector();
  const logger = pino({}, destination).child({ app: 'shop' });
  const registry = makeRegistry({ defaults: { accessLog: { enabled: true, logger } } });
  registry.register('users', { targets: [(await startTarget()).url] });
  const { url } = await listen(registry.middleware());
  await send(`${url}/users/1`);
  expect(await entries(1)).toMatchObject([{ app: 'shop', service: 'users', path: '/users/1' }]);
  logger.level = 'warn';
  await send(`${url}/users/2`);
  await registry.close();
  await entries(1);
});

it('serves on when the logger throws or rejects, and warns once', async () => {
  const codes = warnings();
  const info = vi.fn().mockRejectedValueOnce(new Error('later'));
  info.mockImplementation(() => JSON.parse('broken'));
  const accessLog = { enabled: true, logger: { info } };
  const { url, proxy } = await startProxy({ targets: [(await startTarget()).url], accessLog });
  expect((await sendMany(3, url)).map(({ status }) => status)).toEqual([200, 200, 200]);
  await proxy.close();
  expect(info).toHaveBeenCalledTimes(3);
  expect(codes()).toEqual(['BREAKWATER_HOOK_THREW']);
});

it('drops lines for a stream that is 8 MiB behind, and writes again when it has caught up', async () => {
  const codes = warnings();
  const paths = [];
  const destination = new Writable({
    write(chunk, _encoding, done) {
      if (chunk.length < 1000) paths.push(JSON.parse(chunk).path);
      done();
    },
  });
  const accessLog = { enabled: true, destination };
  const { url } = await startProxy({ targets: [(await startTarget()).url], accessLog });
  destination.cork();
  destination.write(Buffer.alloc(8 * 1024 * 1024));
  await send(`${url}/dropped`);
  await eventually(() => expect(codes()).toEqual(['BREAKWATER_LOG_DROPPED']));
  destination.uncork();
  await send(`${url}/kept`);
  await eventually(() => expect(paths).toEqual(['/kept']));
});

it('logs requests that reach no service in the same shape', async () => {
  const { accessLog, entries } = collector();
  const log = logUnproxied(accessLog);
  const { url } = await listen((req, res) => {
    log(req, res);
    res.writeHead(404).end();
  });
  await send(`${url}/nowhere?key=1`);
  const [entry] = await entries(1);
  expect(entry).toMatchObject({
    method: 'GET',
    path: '/nowhere',
    status: 404,
    attempts: 0,
    client: '127.0.0.1',
  });
  expect(entry).not.toHaveProperty('service');
});

it('refuses a destination that cannot be written to', () => {
  const accessLog = { enabled: true, destination: 'access.log' };
  expect(() => createServiceProxy({ serviceId: 'a', targets: ['http://127.0.0.1:1'], accessLog })).toThrow(
    'accessLog.destination: got "access.log"; expected a writable stream or a pino destination',
  );
});

async function logOneTo(destination) {
  const accessLog = { enabled: true, destination };
  await send((await startProxy({ targets: [(await startTarget()).url], accessLog })).url);
}

it('writes to each stream of a multistream that takes its level', async () => {
  const [first, second, errors] = [collector(), collector(), collector()];
  await logOneTo(
    pino.multistream([
      { stream: first.destination },
      { level: 'debug', stream: second.destination },
      { level: 'error', stream: errors.destination },
    ]),
  );
  expect(await first.entries(1)).toEqual(await second.entries(1));
  expect(errors.lines).toEqual([]);
});

it('caps the backlog of a stream inside a multistream', async () => {
  const codes = warnings();
  const stream = new Writable({ write() {} });
  stream.write(Buffer.alloc(8 * 2 ** 20));
  await logOneTo(pino.multistream([{ stream }]));
  await eventually(() => expect(codes()).toEqual(['BREAKWATER_LOG_DROPPED']));
  expect(stream.writableLength).toBe(8 * 2 ** 20);
});

it("writes to a transport that waits for pino's config", async () => {
  const file = join(tempFolder(), 'log');
  const transport = pino.transport({
    target: join(import.meta.dirname, 'config-transport.mjs'),
    options: { file },
  });
  onTestFinished(() => void transport.end());
  await logOneTo(transport);
  await eventually(() => expect(readFileSync(file, 'utf8')).toBe('request'));
});
