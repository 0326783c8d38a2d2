import { redisStore } from 'breakwater';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually, send, sendMany } from '../../support/client.js';
import { startRedis } from '../../support/redis.js';
import { deadUrl, gate, record, startProxy, startTarget } from '../../support/servers.js';

async function limited(store, rateLimit = {}, options = {}) {
  const targets = [(await startTarget()).url];
  const gateway = await startProxy({
    targets,
    rateLimit: { enabled: true, store, ...rateLimit },
    ...options,
  });
  const statuses = async (count) => (await sendMany(count, gateway.url)).map(({ status }) => status);
  return { ...gateway, statuses, errors: record(gateway.proxy, 'store-error') };
}

describe("a store of the user's own", () => {
  it('decides, and never sees a generated key', async () => {
    const calls = [];
    const hit = async (...args) => (calls.push(args), { allowed: false, count: 7, resetMs: 4200 });
    const { url } = await limited({ hit }, { max: 7, keyGenerator: () => 'hunter2' }, { serviceId: 'own' });
    expect(await send(url)).toMatchObject({ status: 429, headers: { 'retry-after': '5' } });
    expect(calls).toEqual([[expect.stringMatching(/^"own":#[\w-]{43}$/), 60_000, 7]]);
  });

  const faults = {
    hangs: () => new Promise(() => {}),
    throws: () => JSON.parse(''),
    'talks nonsense': async () => ({ allowed: 1 }),
  };

  it.each(Object.keys(faults))('follows onStoreError when it %s', async (fault) => {
    for (const [onStoreError, expected] of Object.entries({
      local: [200, 429],
      allow: [200, 200],
      deny: [503, 503],
    })) {
      const { statuses, errors, proxy } = await limited({ hit: faults[fault] }, { max: 1, onStoreError });
      expect(await statuses(2)).toEqual(expected);
      expect([errors.length, proxy.status().counters.storeErrors]).toEqual([2, 2]);
    }
  });

  it('makes a request wait once, not again for the cache', async () => {
    const calls = [];
    const methods = ['hit', 'getEntry', 'setEntry', 'deleteEntry', 'deleteEntries'];
    const store = Object.fromEntries(
      methods.map((name) => [name, () => new Promise(() => calls.push(name))]),
    );
    const { statuses } = await limited(store, {}, { cache: { enabled: true, store } });
    expect(await statuses(1)).toEqual([200]);
    expect(calls).toContain('hit');
    expect(calls).not.toContain('getEntry');
  });

  it('is rested while it keeps failing, and used again when it is well', async () => {
    let calls = 0;
    let well = false;
    const hit = async () => (
      calls++,
      well ? { allowed: false, count: 1, resetMs: 1 } : Promise.reject(new Error('down'))
    );
    const { statuses, errors, proxy } = await limited({ hit });
    await statuses(3);
    await Promise.all(Array.from({ length: 30 }, () => statuses(1)));
    expect(calls).toBeLessThan(15);
    expect([errors.length, proxy.status().counters.storeErrors]).toEqual([calls, 33]);
    well = true;
    await eventually(async () => expect(await statuses(1)).toEqual([429]));
    expect(await statuses(3)).toEqual([429, 429, 429]);
  });

  it('holds ready() until it is connected, or the proxy closes', async () => {
    const connected = gate();
    let state = 'waiting';
    const { proxy, statuses } = await limited({ hit() {}, ready: () => connected });
    const ready = proxy.ready().then(() => (state = 'ready'));
    await statuses(1);
    expect(state).toBe('waiting');
    connected.open();
    await ready;

    const down = await limited(redisStore((await deadUrl()).replace('http', 'redis')));
    const waiting = down.proxy.ready();
    await eventually(() => expect(String(down.errors[0])).toMatch(/ECONNREFUSED/));
    await down.proxy.close();
    await waiting;
  });
});

describeWith('redis-server', 'a limit in Redis', () => {
  it('is shared exactly by two gateways, with one command a request, and is apart for each service', async () => {
    const redis = await startRedis();
    const start = (serviceId) =>
      limited(redisStore(redis.url), { max: 20, onStoreError: 'deny' }, { serviceId });
    const gateways = [await start('shared'), await start('shared'), await start('other')];
    await Promise.all(gateways.map(({ proxy }) => proxy.ready()));
    await eventually(async () => expect(await gateways[2].statuses(1)).toEqual([200]));
    await redis.client.config('RESETSTAT');
    const statuses = (
      await Promise.all(Array.from({ length: 10 }, (_, n) => gateways[n % 2].statuses(6)))
    ).flat();
    const count = (status) => statuses.filter((each) => each === status).length;
    // On a busy machine Redis may answer too late, and that request gets a 503.
    expect(count(200)).toBeLessThanOrEqual(20);
    expect(count(200) + count(503)).toBeGreaterThanOrEqual(20);
    const commands = Number(/cmdstat_evalsha:calls=(\d+)/.exec(await redis.client.info('commandstats'))[1]);
    expect(commands).toBeLessThanOrEqual(60);
    expect(commands).toBeGreaterThanOrEqual(60 - count(503));
    await eventually(async () => expect(await gateways[2].statuses(1)).toEqual([200]));
  });

  it.each([
    ['stop', 'restart'],
    ['freeze', 'thaw'],
  ])('carries on from its own count after a %s, and goes back to Redis', async (fail, mend) => {
    const redis = await startRedis();
    const { statuses, errors, proxy } = await limited(redisStore(redis.url), { max: 4 });
    await proxy.ready();
    await statuses(2);
    await redis[fail]();
    expect(await statuses(5)).toEqual([200, 200, 429, 429, 429]);
    expect(errors.length).toBeGreaterThan(0);
    await redis[mend]();
    await eventually(async () => {
      await redis.client.flushall();
      expect(await statuses(1)).toEqual([200]);
    });
  });

  it('mends a corrupt entry', async () => {
    const { client, url } = await startRedis();
    const { statuses, errors, proxy } = await limited(
      redisStore(url),
      { onStoreError: 'deny' },
      { serviceId: 'a' },
    );
    await proxy.ready();
    const key = 'breakwater:v1:limit:60000:"a":127.0.0.1';
    for (const [command, value] of [
      ['set', 'junk'],
      ['set', 'sixteen bytes...'],
      ['lpush', 'a list'],
    ]) {
      await client.del(key);
      await client[command](key, value);
      expect(await statuses(1)).toEqual([503]);
      await eventually(async () => expect(await statuses(1)).toEqual([200]));
    }
    expect(errors.join()).toMatch(/CORRUPT/);
  });
});
