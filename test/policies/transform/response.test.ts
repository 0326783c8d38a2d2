import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import zlib from 'node:zlib';
import express from 'express';
import { describe, expect, it, vi } from 'vitest';
import { tempFolder } from '../../support/binaries.js';
import { eventually, open, send } from '../../support/client.js';
import { gate, listen, record, startProxy, startTarget } from '../../support/servers.js';
import { dial, head, settled } from '../../support/wire.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const redact = (res) => void delete res.body.secret;

async function through(transform, body, headers = {}, { status = 200, ...request } = {}) {
  const target = await startTarget((_req, res) =>
    res.writeHead(status, { ...JSON_TYPE, ...headers }).end(body),
  );
  const { url, proxy } = await startProxy({ targets: [target.url], transform });
  const errors = record(proxy, 'error');
  const reply = await send(url, request);
  await settled(proxy);
  return { ...reply, seen: target.seen[0], errors: errors.map(([error]) => error.code) };
}

describe('the response hook', () => {
  it.each([
    ['identity', Buffer.from],
    ['gzip', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['deflate', zlib.deflateRawSync],
    ['br', zlib.brotliCompressSync],
    ['gzip, BR', (text) => zlib.brotliCompressSync(zlib.gzipSync(text))],
  ])('gets JSON out of %s, and the headers are corrected (%#)', async (coding, compress) => {
    const stale = { 'content-encoding': coding, etag: '"1"', 'last-modified': 'x', 'accept-ranges': 'bytes' };
    const reply = await through(
      { response: redact },
      compress('{"secret":1,"id":12345678901234567890,"é":1}'),
      stale,
    );
    expect(reply.text).toBe('{"id":12345678901234567890,"é":1}');
    expect(reply.headers['content-length']).toBe(`${reply.body.length}`);
    for (const name in stale) expect(reply.headers).not.toHaveProperty(name);
  });

  it.each([
    ['application/problem+json', '\ufeff[1]', [1]],
    ['application/json; charset=utf8mb4', '"é"', 'é'],
    ['application/json', '', ''],
    ['text/html; charset=ISO-8859-1', Buffer.from([0xe9]), 'é'],
    ['text/plain; charset="utf-16le"', Buffer.from('é', 'utf16le'), 'é'],
    ['image/svg+xml', '<a/>', '<a/>'],
    ['image/png', 'png', Buffer.from('png')],
  ])('gets %s in its own form', async (type, body, expected) => {
    const response = vi.fn();
    await through({ response }, body, { 'content-type': type });
    expect(response.mock.calls[0][0].body).toEqual(expected);
  });

  it.each(['text/plain', 'text/html; charset=shift_jis', 'text/plain; charset=utf-8', 'image/png'])(
    'leaves the bytes and validators of %s that it did not change',
    async (type) => {
      const body = Buffer.from([0xef, 0xbb, 0xbf, 0xff, 0x80]);
      const reply = await through({ response() {} }, body, { 'content-type': type, etag: '"1"' });
      expect([reply.body, reply.headers['content-type'], reply.headers.etag]).toEqual([body, type, '"1"']);
    },
  );

  it.each([
    ['text/html; charset=latin1', (res) => ({ body: `${res.body}名` }), 'text/html; charset=utf-8', '1名'],
    ['text/plain', () => ({ body: { a: 1 } }), 'application/json; charset=utf-8', '{"a":1}'],
    ['application/json', () => ({ body: '{ "a": 1 }' }), 'application/json', '{ "a": 1 }'],
    ['application/json', () => ({ body: null }), 'application/json', 'null'],
    ['application/json', (res) => (res.body = { status: 'new' }), 'application/json', '{"status":"new"}'],
    ['image/png', (res) => void res.body.fill('2'), 'image/png', '2'],
  ])('encodes a new body for %s (%#)', async (type, response, newType, text) => {
    const reply = await through({ response }, '1', { 'content-type': type, etag: '"1"' });
    expect([reply.headers['content-type'], reply.text, reply.headers.etag]).toEqual([
      newType,
      text,
      undefined,
    ]);
  });

  it('may give a new status and headers, and sees the request', async () => {
    const response = async (res, req) => ({
      status: 201,
      headers: { ...res.headers, ETag: '"2"', 'x-method': req.method, 'content-length': 1 },
    });
    const reply = await through({ response }, '[1, 2]', { etag: '"1"' }, { status: 500 });
    expect(reply).toMatchObject({ status: 201, text: '[1,2]', headers: { etag: '"2"', 'x-method': 'GET' } });
    expect(await through({ response: () => ({ status: 204 }) }, '[]')).toMatchObject({
      status: 204,
      text: '',
    });
  });

  it.each([{ method: 'HEAD' }, { status: 204 }, { status: 304 }])(
    'is skipped for %o labelled gzip',
    async (request) => {
      const response = vi.fn();
      const reply = await through({ response }, undefined, { 'content-encoding': 'gzip' }, request);
      expect([reply.status, reply.errors, response.mock.calls]).toEqual([request.status ?? 200, [], []]);
    },
  );

  it("keeps the target's spelling of header names", async () => {
    expect((await through({ response() {} }, '1', { 'X-OddName': '1' })).rawHeaders).toContain('X-OddName');
  });

  it('asks only for codings that it can undo', async () => {
    const { seen } = await through(
      { response() {} },
      '1',
      {},
      { headers: { 'accept-encoding': 'zstd, br;q=0.5, *' } },
    );
    expect(seen.headers['accept-encoding']).toBe('br;q=0.5');
  });

  const large = `{"secret":"${'x'.repeat(200_000)}"}`;
  it.each([
    ['invalid JSON', '{"secret":', {}, 'upstream_broken'],
    ['broken gzip', '{"secret":1}', { 'content-encoding': 'gzip' }, 'upstream_broken'],
    ['an unknown coding', '{"secret":1}', { 'content-encoding': 'zstd' }, 'upstream_broken'],
    ['a large body', large, {}, 'response_too_large'],
    [
      'a body that inflates to be large',
      zlib.gzipSync(large),
      { 'content-encoding': 'gzip' },
      'response_too_large',
    ],
  ])('gives 502 for %s', async (_name, body, headers, code) => {
    const reply = await through({ response: redact, maxBodyBytes: 1000 }, body, headers);
    expect([reply.status, reply.json().error, reply.errors]).toEqual([502, code, [code]]);
    expect(reply.text).not.toContain('secret');
  });

  it('gives 502 for a body that is cut short', async () => {
    const target = await startTarget((req, res) => res.write('start', () => req.socket.end()));
    const { url } = await startProxy({ targets: [target.url], transform: { response() {} } });
    expect((await send(url)).json().error).toBe('upstream_broken');
  });

  it('cannot be got round with Range, which still works for other types', async () => {
    const folder = tempFolder();
    for (const name of ['a.json', 'a.bin']) writeFileSync(`${folder}/${name}`, '{"secret":1,"a":2}');
    const urls = [];
    const target = await listen(
      express().use((req, res) => res.sendFile(req.path, { root: urls.push(req.url) && folder })),
    );
    const { url } = await startProxy({
      targets: [target.url],
      transform: { response: redact },
      pathRewrite: { $: '?v=1' },
    });
    const headers = { range: 'bytes=0-4' };
    for (const method of ['GET', 'POST'])
      expect(await send(`${url}/a.json`, { method, headers })).toMatchObject({
        status: 200,
        text: '{"a":2}',
      });
    expect(urls).toEqual(Array(3).fill('/a.json?v=1'));
    expect(await send(`${url}/a.bin`, { headers })).toMatchObject({ status: 206, text: '{"sec' });
  });
});

describe('the responseHeaders hook', () => {
  it('changes the head after the response hook, but not the length', async () => {
    const responseHeaders = (res) => {
      Object.assign(res.headers, {
        'X-Length': res.headers['content-length'],
        'content-length': 1,
        server: undefined,
      });
      res.status = 202;
    };
    const reply = await through({ response: redact, responseHeaders }, '{"secret":1}', { server: 'x' });
    expect(reply).toMatchObject({
      status: 202,
      text: '{}',
      headers: { 'x-length': '2', 'content-length': '2' },
    });
    expect(reply.headers.server).toBeUndefined();
  });

  it('lets an event stream flow, which skips the response hook', async () => {
    const target = await startTarget((_req, res) =>
      res.setHeader('content-type', 'text/event-stream').write('data: 1\n\n'),
    );
    const transform = {
      response: () => ({ body: '' }),
      responseHeaders: async (res) => void (res.headers.a = 'b'),
    };
    const res = await open((await startProxy({ targets: [target.url], transform })).url);
    expect([res.headers.a, `${await once(res, 'data')}`]).toEqual(['b', 'data: 1\n\n']);
  });

  it('loses none of a body that arrives while it waits', async () => {
    const body = Buffer.alloc(1_000_000, 'abc');
    const responseHeaders = () => new Promise((done) => setTimeout(done, 50));
    expect((await through({ responseHeaders }, body)).body.equals(body)).toBe(true);
  });

  it('drops the body for a 204', async () => {
    const reply = await through({ responseHeaders: () => ({ status: 204 }) }, 'x'.repeat(1_000_000));
    expect([reply.status, reply.headers['content-length']]).toEqual([204, undefined]);
  });
});

describe.each(['response', 'responseHeaders'])('a %s hook', (name) => {
  it.each([
    ['throws', () => JSON.parse('')],
    ['rejects', () => Promise.reject('text')],
    ['gives a bad status', () => ({ status: 99 })],
    ['gives a bad header', () => ({ headers: { a: 'b\r\nc: d' } })],
    ['returns the body in place of the reply', () => ({ name: 'public' })],
  ])('that %s gives 500', async (_name, hook) => {
    const reply = await through({ [name]: hook }, `"${'x'.repeat(500_000)}"`);
    expect([reply.status, reply.json().error, reply.errors]).toEqual([500, 'hook_failed', ['hook_failed']]);
  });

  it('that never settles gives 504', async () => {
    const target = await startTarget();
    const { url } = await startProxy({ targets: [target.url], timeout: 300, transform: { [name]: gate } });
    expect((await send(url)).status).toBe(504);
  });

  it('that fails after the client has left disturbs nothing', async () => {
    const target = await startTarget();
    const late = gate();
    const hook = vi.fn(() => late.then(() => JSON.parse('')));
    const { port, proxy } = await startProxy({ targets: [target.url], transform: { [name]: hook } });
    const errors = record(proxy, 'error');
    const client = await dial(port, head('GET /'));
    await eventually(() => expect(hook).toHaveBeenCalled());
    client.socket.destroy();
    await settled(proxy);
    await new Promise((done) => setImmediate(done, late.open()));
    expect(errors).toEqual([]);
  });
});
