import express from 'express';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';
import { brief, counting, mapStore, startCache, stopClock } from './setup.js';

describe.each([
  ['memory', () => ({})],
  ['a store', () => ({ store: mapStore() })],
])('in %s', (_, where) => {
  const start = (answer, cache = {}, options = {}) => startCache(answer, { ...where(), ...cache }, options);

  describe.each(['authorization', 'cookie', 'x-api-key'])('requests with %s', (name) => {
    const [a, b] = [{ [name]: 'a' }, { [name]: 'b' }];

    it.each([{}, { 'cache-control': 'max-age=60, must-revalidate' }, { 'cache-control': 'public' }])(
      'do not share a reply with %j, even under one custom key',
      async (headers) => {
        const { look } = await start(headers, { keyGenerator: () => 'same' });
        expect([await look('/', a), await look('/', b), await look()]).toEqual([
          'MISS 1',
          'MISS 2',
          'MISS 3',
        ]);
        // Nor do they get, or displace, what ttl keeps for everyone else.
        const second = Object.values(headers).join().includes('max-age') ? 'HIT 3' : 'MISS 4';
        expect([await look('/', a), await look()]).toEqual([second, 'HIT 3']);
      },
    );

    it('get entries of their own with perUser', async () => {
      const { look } = await start({}, { perUser: true, keyGenerator: () => 'same' });
      const round = async () => [await look('/', a), await look('/', b), await look()];
      expect(await round()).toEqual(['MISS 1', 'MISS 2', 'MISS 3']);
      expect(await round()).toEqual(['HIT 1', 'HIT 2', 'HIT 3']);
    });
  });

  it.each(['public, max-age=60', 's-maxage=60'])('shares between users what says %s', async (control) => {
    const { look } = await start({ 'cache-control': control });
    await look('/', { authorization: 'a' });
    expect(await look('/', { authorization: 'b' })).toBe('HIT 1');
  });

  it("does not share a user's file that is public with no lifetime", async () => {
    const { look } = await start(
      { 'cache-control': 'public, max-age=0', etag: '"x"' },
      { staleWhileRevalidate: 60 },
    );
    await look('/', { cookie: 'a' });
    expect(await look('/', { cookie: 'b' })).toBe('MISS 2');
  });

  it('keeps private out, also with perUser', async () => {
    const { look } = await start({ 'cache-control': 'private, max-age=60' }, { perUser: true });
    await look('/', { cookie: 'a' });
    expect(await look('/', { cookie: 'a' })).toBe('MISS 2');
  });

  it.each([false, true])('sees credentials that a hook removes or adds (perUser %s)', async (perUser) => {
    const request = ({ headers }) => {
      delete headers.authorization;
      if (headers['x-user']) headers['X-Api-Key'] = headers['x-user'];
    };
    const { look } = await start({}, { perUser }, { transform: { request } });
    const results = [];
    for (const headers of [
      { Authorization: 'a' },
      { Authorization: 'b' },
      { 'x-user': 'a' },
      { 'x-user': 'b' },
      {},
    ])
      results.push(await look('/', headers));
    expect(results).toEqual(['MISS 1', 'MISS 2', 'MISS 3', 'MISS 4', 'MISS 5']);
  });

  it.each([
    [{}, 'MISS 2'],
    [{ 'cache-control': 'max-age=60' }, 'MISS 2'],
    [{ 'cache-control': 'public, max-age=60' }, 'HIT 1'],
  ])('gives a Set-Cookie with %j to one client only', async (headers, expected) => {
    let count = 0;
    const { get } = await start((req, res) =>
      res.writeHead(200, { ...headers, ...(++count === 1 && { 'set-cookie': 'id=1' }) }).end(String(count)),
    );
    expect((await get()).headers['set-cookie']).toEqual(['id=1']);
    const second = await get();
    expect([brief(second), second.headers['set-cookie']]).toEqual([expected, undefined]);
  });

  it("gives a 304's Set-Cookie only to the client that caused it", async () => {
    const travel = stopClock();
    const { get } = await start((req, res) => {
      res.setHeader('cache-control', 'public, max-age=60').setHeader('etag', '"1"');
      if (req.headers['if-none-match']) res.writeHead(304, { 'set-cookie': 'id=2' });
      res.end('page');
    });
    await get();
    travel(61);
    expect((await get()).headers['set-cookie']).toEqual(['id=2']);
    const next = await get();
    expect([brief(next), next.headers['set-cookie']]).toEqual(['HIT page', undefined]);
  });

  it('keeps variants apart', async () => {
    const { look } = await start({ vary: 'Accept-Language, X-Plan' });
    const requests = [
      {},
      { 'x-plan': '' },
      { 'x-plan': 'a' },
      { 'x-plan': 'A' },
      { 'accept-language': 'en, de' },
      { 'accept-language': 'de, en' },
    ];
    for (const result of ['MISS', 'HIT'])
      for (const [index, headers] of requests.entries())
        expect(await look('/', headers)).toBe(`${result} ${index + 1}`);
    expect(await look('/', { 'accept-language': 'EN,de', other: '1' })).toBe('HIT 5');
  });

  it('varies by Accept-Encoding when a reply is compressed, said or not', async () => {
    const { look } = await start({ 'content-encoding': 'gzip' });
    await look('/', { 'accept-encoding': 'gzip' });
    expect([await look('/', { 'accept-encoding': 'gzip' }), await look()]).toEqual(['HIT 1', 'MISS 2']);
  });

  it('keys by host, protocol, path and query', async () => {
    const { look } = await start({}, {}, { trustProxy: 'loopback' });
    const requests = [
      ['/a', {}],
      ['/a/', {}],
      ['/a?x=1', {}],
      ['/a', { host: 'other.test' }],
      ['/a', { 'x-forwarded-host': 'other.test' }],
      ['/a', { 'x-forwarded-proto': 'https' }],
    ];
    for (const result of ['MISS', 'HIT'])
      for (const [index, request] of requests.entries())
        expect(await look(...request)).toBe(`${result} ${index + 1}`);
  });

  it('lets a custom key replace host and query, but not where a hook sends the request', async () => {
    const { look } = await start(
      {},
      { keyGenerator: () => 'same' },
      {
        pathRewrite: (path, req) => `/${req.headers['x-user'] ?? 'all'}${path}`,
        transform: { request: ({ headers }) => void (headers.host = headers['x-site'] ?? headers.host) },
      },
    );
    await look('/a?x=1');
    expect(await look('/a?x=2', { host: 'other.test' })).toBe('HIT 1');
    expect(await look('/b')).toBe('MISS 2');
    expect(await look('/a', { 'x-user': 'u' })).toBe('MISS 3');
    expect(await look('/a', { 'x-site': 'inner.test' })).toBe('MISS 4');
  });

  it("never gives one host's Location to another", async () => {
    const { get } = await start(
      (req, res) => res.writeHead(301, { location: `http://${req.headers.host}/new` }).end(),
      { keyGenerator: () => 'same' },
    );
    await get('/', { host: 'a.test' });
    expect((await get('/', { host: 'a.test' })).headers['x-cache']).toBe('HIT');
    expect((await get('/', { host: 'b.test' })).headers.location).toBe('http://b.test/new');
  });
});

it('sees a cookie that middleware removed', async () => {
  const target = await startTarget(counting());
  const app = express().use((req, res, next) => {
    delete req.headers.cookie;
    next();
  });
  const { url } = await listen(app.use(makeProxy({ targets: [target.url], cache: true })));
  await send(url, { headers: { cookie: 'a' } });
  expect(brief(await send(url, { headers: { cookie: 'b' } }))).toBe('MISS 2');
});

it('tells two mounts of one proxy apart', async () => {
  const target = await startTarget((req, res) => res.end(req.url));
  const proxy = makeProxy({ targets: [target.url], cache: true });
  const app = express().use('/a', (req, res, next) => (req.headers['x-inner'] ? proxy(req, res) : next()));
  const { url } = await listen(app.use(proxy));
  expect((await send(`${url}/a/b`, { headers: { 'x-inner': '1' } })).text).toBe('/b');
  expect((await send(`${url}/a/b`)).text).toBe('/a/b');
});

it('varies by the client address that the gateway itself adds', async () => {
  const { look } = await startCache({ vary: 'x-forwarded-for' });
  await look();
  expect(await look()).toBe('HIT 1');
  expect(await look('/', {}, { localAddress: '127.0.0.2' })).toBe('MISS 2');
});

it('varies by the host that the gateway itself adds, under a custom key', async () => {
  const { look } = await startCache({ vary: 'x-forwarded-host' }, { keyGenerator: () => 'same' });
  await look();
  expect([await look(), await look('/', { host: 'other.test' })]).toEqual(['HIT 1', 'MISS 2']);
});

it('keeps a query that pathRewrite adds in a custom key', async () => {
  const pathRewrite = (path, req) => `${path}?user=${req.headers['x-user']}`;
  const { look } = await startCache({}, { keyGenerator: () => 'same' }, { pathRewrite });
  await look('/', { 'x-user': 'a' });
  expect([await look('/', { 'x-user': 'a' }), await look('/', { 'x-user': 'b' })]).toEqual([
    'HIT 1',
    'MISS 2',
  ]);
});

it('passes by on an undefined key, and fails on one that is not text', async () => {
  const keys = { '/none': () => undefined, '/async': async () => 'key', '/throws': () => JSON.parse('') };
  const { get, look } = await startCache({}, { keyGenerator: (req) => keys[req.url]() });
  expect([await look('/none'), await look('/none')]).toEqual(['MISS 1', 'MISS 2']);
  for (const path of ['/async', '/throws']) expect((await get(path)).json().error).toBe('hook_failed');
});
