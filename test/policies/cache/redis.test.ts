import { randomBytes } from 'node:crypto';
import { redisStore } from 'breakwater';
import { expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually } from '../../support/client.js';
import { startRedis, startRedisCluster } from '../../support/redis.js';
import { record, startProxy, startTarget } from '../../support/servers.js';
import { brief, clientOf, counting, startCache, times } from './setup.js';

// On a busy machine a sound Redis can miss its deadline, which is a miss by design.
const RETRY = { retry: 2 };

/** Two gateways with a connection each, behind one public name. */
async function startPair(answer, cache = {}) {
  const redis = await startRedis();
  const target = await startTarget(answer);
  const start = async (serviceId = 'shop*') => {
    const gateway = await startProxy({
      serviceId,
      targets: [target.url],
      cache: { enabled: true, store: redisStore(redis.url), ...cache },
    });
    await gateway.proxy.ready();
    const client = clientOf(gateway);
    const get = (path = '/', headers = {}, more = {}) =>
      client.get(path, { host: 'shop.test', ...headers }, more);
    const look = async (...args) => brief(await get(...args));
    return { ...gateway, ...client, get, look, errors: record(gateway.proxy, 'store-error') };
  };
  return { redis, seen: target.seen, start, a: await start(), b: await start() };
}

function readsCounted(headers = {}) {
  const read = counting(headers);
  return (req, res) => (req.method === 'GET' ? read(req, res) : res.end());
}

describeWith('redis-server', 'a cache in Redis', () => {
  it('shares entries byte for byte, within one service', RETRY, async () => {
    const body = randomBytes(200_000);
    const { a, b, start, seen } = await startPair((req, res) =>
      res.writeHead(200, { 'x-name': 'caf\xe9', link: ['</a>', '</b>'] }).end(body),
    );
    await a.get();
    await eventually(async () =>
      expect((await b.get('/', { 'cache-control': 'only-if-cached' })).status).toBe(200),
    );
    const reply = await b.get();
    expect(reply.headers).toMatchObject({ 'x-cache': 'HIT', 'x-name': 'caf\xe9', link: '</a>, </b>' });
    expect([reply.body.equals(body), seen.length]).toEqual([true, 1]);
    expect((await (await start('shop')).get()).headers['x-cache']).toBe('MISS');
  });

  it('shares variants, invalidations and purges', RETRY, async () => {
    const { a, b, start } = await startPair(readsCounted({ vary: 'x-kind' }));
    const other = await start('shopping');
    const [x, y] = [{ 'x-kind': 'x' }, { 'x-kind': 'y' }];
    for (const request of [
      ['/a', x],
      ['/a', y],
      ['/b', x],
    ])
      await a.look(...request);
    await other.look('/b');
    expect([await b.look('/a', x), await b.look('/a', y)]).toEqual(['HIT 1', 'HIT 2']);
    await b.get('/a', {}, { method: 'PUT' });
    expect([await a.look('/a', x), await a.look('/a', y), await a.look('/b', x)]).toEqual([
      'MISS 5',
      'MISS 6',
      'HIT 3',
    ]);
    await b.proxy.purge('/b');
    expect([await a.look('/a', x), await a.look('/b', x)]).toEqual(['HIT 5', 'MISS 7']);
    await a.proxy.purge();
    expect([await b.look('/a', x), await other.look('/b')]).toEqual(['MISS 8', 'HIT 4']);
  });

  it('collapses misses', RETRY, async () => {
    const held = [];
    const { a } = await startPair((req, res) => held.push(res));
    const replies = times(10, () => a.get());
    await a.inFlight(10);
    await eventually(() => expect(held).not.toEqual([]));
    for (const res of held) res.end('page');
    expect([held.length, (await Promise.all(replies)).map(({ text }) => text)]).toEqual([
      1,
      times(10, () => 'page'),
    ]);
  });

  it.each(['purge', 'write'])("does not let one gateway's fill undo another's %s", RETRY, async (change) => {
    let held;
    const { a, b } = await startPair((req, res) => {
      res.setHeader('cache-control', 'max-age=3600');
      if (held) res.end('new');
      held ??= res;
    });
    const early = a.look();
    await eventually(() => expect(held).toBeDefined());
    await (change === 'purge' ? b.proxy.purge() : b.get('/', {}, { method: 'POST' }));
    held.end('old');
    expect([await early, await b.look(), await a.look()]).toEqual(['MISS old', 'MISS new', 'HIT new']);
  });

  it('lets every key expire, none before its entry, and puts no secret in one', RETRY, async () => {
    const { a, redis } = await startPair(counting({ 'cache-control': 'max-age=3600' }), { perUser: true });
    await a.get('/a?token=secret', { authorization: 'secret' });
    await eventually(async () => {
      const keys = (await redis.client.keys('*')).filter((key) => !key.endsWith('fence'));
      expect(keys).toHaveLength(2);
      for (const key of keys) expect(await redis.client.ttl(key)).toBeGreaterThan(3500);
    });
    for (const key of await redis.client.keys('*')) {
      expect(key + (await redis.client.get(key))).not.toContain('secret');
      expect(await redis.client.ttl(key)).toBeGreaterThan(0);
    }
  });

  it.each([
    ['overwritten', () => 'junk'],
    ['cut short', (bytes) => bytes.subarray(0, -1)],
    ['changed in one bit', (bytes) => Buffer.concat([bytes.subarray(0, -1), Buffer.of(bytes.at(-1) ^ 1)])],
  ])('misses and recovers when a value is %s', RETRY, async (_, spoil) => {
    const { a, redis } = await startPair(counting());
    await a.look();
    expect(await a.look()).toBe('HIT 1');
    const keys = await redis.client.keys('*');
    expect(keys).toHaveLength(2);
    for (const [index, key] of keys.entries()) {
      await redis.client.set(key, spoil(await redis.client.getBuffer(key)));
      expect([await a.look(), await a.look()]).toEqual([`MISS ${index + 2}`, `HIT ${index + 2}`]);
    }
    expect(a.errors.map(([error]) => error.message)).toEqual(
      times(2, () => expect.stringMatching(/corrupt/)),
    );
    expect(a.proxy.status().counters.storeErrors).toBe(2);
  });

  it.each([
    ['down', 'stop', 'restart'],
    ['frozen', 'freeze', 'thaw'],
  ])('serves while Redis is %s, and recovers', async (_, spoil, mend) => {
    const { a, b, redis } = await startPair(readsCounted());
    await a.look();
    await redis[spoil]();
    for (let count = 2; count < 7; count++) expect(await a.look()).toBe(`MISS ${count}`);
    expect((await a.get('/', {}, { method: 'POST' })).status).toBe(200);
    expect(a.errors).not.toEqual([]);
    await redis[mend]();
    // The write's invalidation is made up for, although its gateway gets no more requests.
    await eventually(async () => expect(await b.look()).toMatch(/^HIT (?!1$)/));
    await eventually(async () => expect(await a.look()).toMatch(/^HIT/));
  });

  it('works on a Cluster', RETRY, async () => {
    const { connect } = await startRedisCluster();
    const { look, proxy } = await startCache(readsCounted({ vary: 'x-kind' }), {
      store: redisStore(connect()),
    });
    await proxy.ready();
    await eventually(async () => expect(await look()).toMatch(/^HIT/));
    for (const change of [() => look('/', {}, { method: 'PUT' }), () => proxy.purge()]) {
      await change();
      expect(await look()).toMatch(/^MISS/);
      await eventually(async () => expect(await look()).toMatch(/^HIT/));
    }
  });

  it('rejects a purge that could not be made', async () => {
    const { a, redis } = await startPair(counting());
    await redis.stop();
    await expect(a.proxy.purge()).rejects.toThrow(/Redis/);
  });
});
