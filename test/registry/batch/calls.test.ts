import http from 'node:http';
import zlib from 'node:zlib';
import { GatewayError } from 'breakwater';
import express from 'express';
import express4 from 'express4';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { deadUrl, listen, makeRegistry } from '../../support/servers.js';
import { bearer, SECRET, sign } from '../../support/tokens.js';
import { get, startBatch } from './support.js';

afterEach(() => void vi.restoreAllMocks());

const statuses = (results) => results.map(({ statusCode }) => statusCode);

describe('a call', () => {
  it('gives status, headers, body, service and request', async () => {
    const { run } = await startBatch();
    const res = await run(get('/status/404?a=é'));
    expect([res.status, res.headers['cache-control']]).toEqual([200, 'no-store']);
    expect(res.json()).toEqual({
      statusCode: 404,
      headers: expect.objectContaining({ 'content-type': 'application/json' }),
      body: { url: '/status/404?a=%C3%A9', method: 'GET', sent: '', id: 7 },
      service: { name: 'users' },
      request: { method: 'get', path: '/status/404?a=é' },
    });
  });

  it('sends any method, headers and body', async () => {
    const { run, target } = await startBatch();
    const typed = (type, body) => ({ '$$users.put': { path: '/', headers: { 'Content-Type': type }, body } });
    await run([
      { '$$users.post': { path: '/', body: { a: 'é' } } },
      { $$users: { method: 'PATCH', path: '/', body: 'text' } },
      typed('application/x-www-form-urlencoded', { a: 'b c' }),
      typed('application/json', '{ "a": 1 }'),
      { '$$users.delete': { path: '/', headers: { 'If-Match': '"1"' } } },
    ]);
    expect(
      target.seen.map(({ method, headers, body }) => [method, headers['content-type'], String(body)]),
    ).toEqual([
      ['POST', 'application/json', '{"a":"é"}'],
      ['PATCH', 'text/plain; charset=utf-8', 'text'],
      ['PUT', 'application/x-www-form-urlencoded', 'a=b+c'],
      ['PUT', 'application/json', '{"a":1}'],
      ['DELETE', undefined, ''],
    ]);
    expect(target.seen[4].headers['if-match']).toBe('"1"');
  });

  it('reads every kind of reply, and keeps a failure to its own call', async () => {
    const answers = {
      '/gzip': (res) => res.setHeader('content-encoding', 'gzip').end(zlib.gzipSync('[1]')),
      '/not-json': (res) => res.end('{'),
      '/binary': (res) => res.end(Buffer.from([0xff, 0])),
      '/empty': (res) => res.writeHead(204).end(),
      '/broken': (res) => res.write('[', () => res.destroy()),
    };
    const { value } = await startBatch({
      answer: (req, res) => answers[req.url](res.setHeader('content-type', 'application/json')),
    });
    expect(await value(Object.keys(answers).map((path) => get(path)))).toMatchObject([
      { body: [1] },
      { body: '{' },
      { body: '/wA=', bodyEncoding: 'base64' },
      { body: null },
      { statusCode: 502, body: { error: 'upstream_broken' } },
    ]);
  });

  it('finds services when it is made, whatever their names', async () => {
    const { value, registry, target } = await startBatch({ batch: { services: ['str', 'a.b', 'later'] } });
    registry.register('str', { targets: [target.url] });
    registry.register('a.b', { targets: [await deadUrl()] });
    const script = ['str', 'a.b', 'later'].map((name) => ({
      [`$$${name}.get`]: { path: { '$$str.lower': '/A' } },
    }));
    expect(statuses(await value(script))).toEqual([200, 502, 503]);
  });

  it("puts cookies on the batch's response, out of the reach of scripts", async () => {
    const { run } = await startBatch({
      answer: (req, res) => res.setHeader('set-cookie', `id=${req.url.slice(1)}; HttpOnly`).end(),
    });
    const res = await run([get('/a'), get('/b'), get('/a')]);
    expect(res.headers['set-cookie']).toEqual(['id=b; HttpOnly', 'id=a; HttpOnly']);
    expect(res.text).not.toContain('HttpOnly');
  });
});

describe('processResponse', () => {
  it.each([
    [404, 404, 'not_found'],
    [302, 502, 'upstream_broken'],
    [500, 500, 'upstream_broken'],
  ])("ends the batch on a %i with 'body'", async (status, answer, error) => {
    const { run, target } = await startBatch({ batch: { processResponse: 'body' } });
    const res = await run([get(`/status/${status}`), get('/never')]);
    expect([res.status, target.seen.length]).toEqual([answer, 1]);
    expect(res.json()).toMatchObject({ error, call: { statusCode: status, body: { id: 7 } } });
  });

  it('takes a function, which may fail the batch', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const results = {
      '/date': (req) => ({ at: new Date(0), via: req.method }),
      '/nothing': () => undefined,
      '/throw': () => Promise.reject(new Error('hidden')),
      '/refuse': () => Promise.reject(new GatewayError('forbidden')),
    };
    const processResponse = async ({ request }, req) => results[request.path](req);
    const { run, value } = await startBatch({ batch: { processResponse } });
    expect(await value([get('/date'), get('/nothing')])).toEqual([
      { at: new Date(0).toJSON(), via: 'POST' },
      null,
    ]);
    expect(await value(get('/throw'))).toEqual({ error: 'hook_failed', message: 'A gateway hook failed' });
    expect([(await run(get('/refuse'))).status, warn.mock.calls.length]).toEqual([403, 1]);
  });
});

describe('as the calling client', () => {
  it("meets the service's auth", async () => {
    const auth = { jwt: { secret: SECRET, roles: ['user'], forwardClaims: { sub: 'x-user-id' } } };
    const { value, target } = await startBatch({ service: { auth } });
    const script = [get('/', { headers: { 'x-user-id': '1', x_user_id: '1' } })];
    const as = async (claims) => statuses(await value(script, {}, bearer(await sign(claims)).headers));
    expect([statuses(await value(script)), await as({}), await as({ roles: ['user'], sub: '7' })]).toEqual([
      [401],
      [403],
      [200],
    ]);
    expect(target.seen).toHaveLength(1);
    expect(target.seen[0].headers['x-user-id']).toBe('7');
    expect(target.seen[0].headers).not.toHaveProperty('x_user_id');
  });

  it("shares the client's rate limit, whatever address a script claims", async () => {
    const { value, proxy } = await startBatch({
      service: { rateLimit: { enabled: true, max: 3 }, trustProxy: true },
    });
    expect((await send((await listen(proxy)).url)).status).toBe(200);
    const results = await value(
      [1, 2, 3].map((n) => get('/', { headers: { 'x-forwarded-for': `203.0.113.${n}` } })),
    );
    expect(statuses(results)).toEqual([200, 200, 429]);
    expect(results[2].headers).toHaveProperty('retry-after');
    expect((await proxy.fetch('/')).status).toBe(200);
  });

  it("never gets another client's reply from the cache", async () => {
    const { value } = await startBatch({
      service: { cache: true },
      answer: (req, res) => res.end(req.headers.cookie ?? 'nobody'),
    });
    const bodies = [];
    for (const headers of [{ cookie: 'a' }, { cookie: 'b' }, {}])
      bodies.push((await value(get('/'), {}, headers)).body);
    expect(bodies).toEqual(['a', 'b', 'nobody']);
  });

  it('lets a script change neither who calls nor how the request is framed', async () => {
    const { run, target, url } = await startBatch({
      service: { preserveHostHeader: true, trustProxy: true },
    });
    const names = [
      'host',
      'x-forwarded-for',
      'x_forwarded_for',
      'forwarded',
      'x-real-ip',
      'x-forwarded-proto',
    ];
    names.push('upgrade', 'transfer-encoding', 'content-length', 'expect', 'authorization', 'X_Edge_User');
    const headers = {
      ...Object.fromEntries(names.map((name) => [name, 'forged'])),
      connection: 'x-edge-user',
      'accept-language': 'fr',
    };
    const own = {
      authorization: 'mine',
      'x-edge-user': '7',
      'accept-language': 'en',
      'idempotency-key': 'k',
    };
    await run({ '$$users.post': { path: '/', headers, body: 'abc' } }, {}, own);
    const [seen] = target.seen;
    expect(JSON.stringify(seen.headers)).not.toMatch(/forged|idempotency/);
    expect(seen.headers).toMatchObject({
      host: new URL(url).host,
      'x-forwarded-for': '127.0.0.1',
      'content-length': '3',
      authorization: 'mine',
      'x-edge-user': '7',
      'accept-language': 'fr',
    });
  });

  it('can hold scripts to a list of headers', async () => {
    const { run } = await startBatch({ batch: { allowHeaders: ['If-Match'] } });
    expect((await run(get('/', { headers: { 'if-match': 'a' }, body: {} }))).status).toBe(200);
    expect((await run(get('/', { headers: { 'x-admin': '1' } }))).json().message).toContain('x-admin');
  });

  describe.each([
    ['Express 5', express],
    ['Express 4', express4],
  ])('under %s', (_name, framework) => {
    it.each([
      [false, '127.0.0.1'],
      ['loopback', '203.0.113.9, 127.0.0.1'],
    ])('follows trust proxy %s', async (trust, expected) => {
      const { run, target } = await startBatch({
        mount: (handler) => framework().set('trust proxy', trust).use(handler),
      });
      await run(get('/'), {}, { 'x-forwarded-for': '203.0.113.9' });
      expect(target.seen[0].headers['x-forwarded-for']).toBe(expected);
    });

    it("shows hooks what middleware set, with the call's own URL and body", async () => {
      const seen = [];
      const request = (req) => {
        seen.push([req.user, req.get('x-tenant'), req.ip, req.originalUrl, req.path, { ...req.query }]);
        delete req.body.admin;
      };
      const identify = (req, _res, next) => {
        req.user = 'seven';
        req.headers['x-tenant'] = 'a';
        next();
      };
      const { value, target } = await startBatch({
        service: { transform: { request } },
        mount: (handler) => framework().use(framework.json(), identify).post('/', handler),
      });
      const body = { admin: true, name: 'n' };
      const call = { '$$users.put': { path: '/7?x=1', headers: { 'x-tenant': 'b' }, body: { $data: '' } } };
      expect((await value([call, { $data: '' }], body))[1]).toEqual(body);
      expect(seen).toEqual([['seven', 'a', '127.0.0.1', '/7?x=1', '/7', { x: '1' }]]);
      await value(call, {});
      expect(target.seen.map(({ body }) => String(body))).toEqual(['{"name":"n"}', '{}']);
    });
  });
});

describe('caps', () => {
  const map = (data, $func) => ({ '$$array.map': { data, iterator: { $func } } });

  it('refuses too many calls, before the first where it can tell', async () => {
    const { run, value, target } = await startBatch({ batch: { maxCalls: 2 } });
    for (const script of [Array(3).fill(get('/')), map([1, 2, 3], get('/'))])
      expect((await value(script)).message).toMatch(/more than 2 calls/);
    expect(target.seen).toEqual([]);
    const maybe = { $if: true, $then: get('/'), $else: get('/') };
    expect([(await run([maybe, maybe])).status, (await run([maybe, maybe, maybe])).status]).toEqual([
      200, 400,
    ]);
    expect(target.seen).toHaveLength(4);
  });

  it('refuses deep scripts and data', async () => {
    const { post } = await startBatch();
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect((await post(`{"script":${nested(32)}}`)).status).toBe(200);
    for (const depth of [33, 100_000])
      expect((await post(`{"script":${nested(depth)}}`)).json().message).toMatch(/more than 32 deep/);
    expect((await post(`{"script":{"$data":""},"data":${nested(100_000)}}`)).status).toBe(400);
  });

  it('stops scripts that grow or loop', async () => {
    const { value } = await startBatch();
    const doubling = (double) => ['ab', ...Array.from({ length: 80 }, (_, n) => double({ $ref: `/${n}` }))];
    expect((await value(doubling((half) => [half, half]))).error).toBe('response_too_large');
    expect((await value(doubling((half) => ({ '$$str.concat': [half, half] })))).message).toMatch(
      /take in more/,
    );
    const list = { $data: '/list' };
    const copies = { '$$users.post': { path: '/', body: Array(50).fill(list) } };
    expect((await value(copies, { list: Array(10_000).fill({}) })).message).toMatch(/take in more/);
    expect((await value(map(list, map(list, map(list, 1))), { list: Array(1000).fill(0) })).message).toMatch(
      /steps/,
    );
    expect((await value(Array(10_001).fill(list))).message).toMatch(/parts/);
  });

  it('counts all replies together, decompressed', async () => {
    const { run, proxy } = await startBatch({
      batch: { maxReplyBytes: 10_000, processResponse: () => 1 },
      answer(req, res) {
        if (req.url === '/endless') res.write('x'.repeat(20_000));
        else res.setHeader('content-encoding', 'gzip').end(zlib.gzipSync('x'.repeat(6000)));
      },
    });
    expect((await run(get('/'))).status).toBe(200);
    for (const script of [[get('/'), get('/')], get('/endless')])
      expect((await run(script)).json().error).toBe('response_too_large');
    await eventually(() => expect(proxy.status().inFlight).toBe(0));
  });

  it('ends at its timeout, and cancels its calls', async () => {
    const { run, proxy } = await startBatch({
      batch: { timeout: 200 },
      answer: (req, res) => req.url === '/b' && res.write('a'),
    });
    expect((await run({ a: get('/a'), b: get('/b'), c: { $ref: '/a' } })).status).toBe(504);
    expect(proxy.status().inFlight).toBe(0);
  });

  it('stops when the client leaves', async () => {
    const { url, target, proxy } = await startBatch({ answer: () => {} });
    const client = http.request(url, { method: 'POST', headers: { 'content-type': 'application/json' } });
    client.on('error', () => {}).end(JSON.stringify({ script: [get('/a'), get('/b')] }));
    await eventually(() => expect(target.seen).toHaveLength(1));
    client.destroy();
    await eventually(() => expect([proxy.status().inFlight, target.sockets.size]).toEqual([0, 0]));
    expect(target.seen).toHaveLength(1);
  });
});

describe('the batch request', () => {
  it('must be a POST of JSON, of a limited size', async () => {
    const { url, post } = await startBatch({ batch: { maxRequestBytes: 100 } });
    expect(await send(url)).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    expect((await post('{"script":1}', { 'content-type': 'text/plain' })).status).toBe(400);
    for (const body of ['', '{', '[]', '{}', '{"script":1,"date":2}'])
      expect((await post(body)).status).toBe(400);
    const long = JSON.stringify({ script: 'x'.repeat(200) });
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }])
      expect((await post(long, headers)).status).toBe(413);
  });

  it('has its options checked', () => {
    expect(() => makeRegistry().batch({})).toThrow(/services: missing/);
    expect(() => makeRegistry().batch({ services: ['a'], maxCall: 1 })).toThrow(/maxCalls/);
  });
});
