import { describe, expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { counting, mapStore, startCache } from './setup.js';

describe.each([
  ['memory', () => ({})],
  ['a store', () => ({ store: mapStore() })],
])('in %s', (_, where) => {
  /** Reads are counted. A write is answered with the status and headers that it asks for. */
  function start(cache = {}, headers = {}) {
    const read = counting(headers);
    return startCache(
      (req, res) =>
        req.method === 'GET'
          ? read(req, res)
          : res
              .writeHead(Number(req.headers['x-status'] ?? 200), JSON.parse(req.headers['x-reply'] ?? '{}'))
              .end(),
      { ...where(), ...cache },
    );
  }

  it.each([
    ['POST', 200, 'MISS 3'],
    ['PUT', 303, 'MISS 3'],
    ['DELETE', 204, 'MISS 3'],
    ['MKCOL', 201, 'MISS 3'],
    ['PATCH', 403, 'HIT 1'],
    ['OPTIONS', 200, 'HIT 1'],
  ])('after %s with %i a read is %s', async (method, status, expected) => {
    const { get, look } = await start();
    await look('/a');
    await look('/a/b');
    await get('/a', { 'x-status': status }, { method });
    expect([await look('/a'), await look('/a/b')]).toEqual([expected, 'HIT 2']);
  });

  it.each([{}, { keyGenerator: (req) => req.method + req.url }])(
    'drops every variant, user and host (%o)',
    async (cache) => {
      const { get, look } = await start({ perUser: true, ...cache }, { vary: 'x-kind' });
      const requests = [{}, { 'x-kind': 'a' }, { cookie: 'a' }, { host: 'other.test', 'x-kind': 'b' }];
      for (const headers of requests) await look('/a', headers);
      await get('/a', {}, { method: 'PUT' });
      for (const headers of requests) expect(await look('/a', headers)).toMatch(/^MISS/);
    },
  );

  it("follows Location and Content-Location within the request's origin", async () => {
    const { get, look } = await start();
    for (const path of ['/items/1', '/items/2?x=1', '/items/3']) await look(path);
    for (const reply of [
      { location: '1', 'content-location': '/items/2?x=1' },
      { location: '//other.test/items/3' },
      { location: 'http://[' },
    ])
      expect((await get('/items/', { 'x-reply': JSON.stringify(reply) }, { method: 'POST' })).status).toBe(
        200,
      );
    expect([await look('/items/1'), await look('/items/2?x=1'), await look('/items/3')]).toEqual([
      'MISS 4',
      'MISS 5',
      'HIT 3',
    ]);
  });

  it('purges by prefix, or all', async () => {
    const { look, proxy } = await start({ keyGenerator: (req) => `custom${req.url}` });
    for (const path of ['/a/1?x', '/a/2', '/b']) await look(path);
    await proxy.purge('/a/');
    expect([await look('/a/1?x'), await look('/a/2'), await look('/b')]).toEqual([
      'MISS 4',
      'MISS 5',
      'HIT 3',
    ]);
    await proxy.purge();
    expect(await look('/b')).toBe('MISS 6');
    for (const bad of ['a', '', '/a?x', null])
      await expect(proxy.purge(bad)).rejects.toThrow(/starts with "\/"/);
  });

  it.each(['purge', 'write'])(
    'does not let a fill undo a %s, or serve those who come after it',
    async (change) => {
      const held = [];
      const { get, look, proxy } = await startCache(
        (req, res) => (req.method === 'GET' ? held.push(res) : res.end()),
        where(),
      );
      const early = look();
      await eventually(() => expect(held).toHaveLength(1));
      await (change === 'purge' ? proxy.purge() : get('/', {}, { method: 'POST' }));
      const late = look();
      await eventually(() => expect(held).toHaveLength(2));
      held[1].end('new');
      expect(await late).toBe('MISS new');
      held[0].end('old');
      expect([await early, await look()]).toEqual(['MISS old', 'HIT new']);
    },
  );

  it('keys a listed POST by its body and type', async () => {
    const { look, seen } = await startCache({}, { ...where(), methods: ['GET', 'POST'], maxEntryBytes: 100 });
    const post = (body, headers = {}) => look('/', headers, { method: 'POST', body });
    expect([await post('a'), await post('b'), await post('a', { 'content-type': 'text/csv' })]).toEqual([
      'MISS 1',
      'MISS 2',
      'MISS 3',
    ]);
    expect([await post('a'), await post('b', { 'transfer-encoding': 'chunked' })]).toEqual([
      'HIT 1',
      'HIT 2',
    ]);
    expect([await look(), await look()]).toEqual(['MISS 4', 'HIT 4']);

    const long = 'x'.repeat(200_000);
    expect([await post(long), await post(long, { 'transfer-encoding': 'chunked' })]).toEqual([
      'MISS 5',
      'MISS 6',
    ]);
    expect(seen.map(({ body }) => String(body))).toEqual(['a', 'b', 'a', '', long, long]);
    expect(await look()).toBe('MISS 7');
    await look('/', {}, { method: 'DELETE' });
    expect(await post('a')).toBe('MISS 9');
  });
});

it('passes a GET with a body by', async () => {
  const { look } = await startCache({});
  await look('/', { 'content-length': 1 }, { body: 'x' });
  expect(await look()).toBe('MISS 2');
});
