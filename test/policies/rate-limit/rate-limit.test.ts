import { once } from 'node:events';
import http from 'node:http';
import { handleUpgrades, metrics } from 'breakwater';
import express from 'express';
import { describe, expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { listen, makeProxy, makeRegistry, record, startProxy, startTarget } from '../../support/servers.js';

async function limited(rateLimit, options = {}) {
  const target = await startTarget();
  const gateway = await startProxy({
    targets: [target.url],
    rateLimit: { enabled: true, ...rateLimit },
    ...options,
  });
  const status = async (headers = {}, path = '') => (await send(gateway.url + path, { headers })).status;
  return { ...gateway, target, status };
}

describe('rateLimit', () => {
  it('counts down in its headers, then refuses before the hooks', async () => {
    let hooked = 0;
    const { url, proxy, serviceId, target } = await limited(
      { max: 2, windowMs: '1h' },
      { transform: { request: () => void hooked++ } },
    );
    const [refused, errors] = [record(proxy, 'rate-limited'), record(proxy, 'error')];
    const [first, second, third] = await sendMany(3, url);
    expect(first.headers).toMatchObject({
      'ratelimit-policy': '"default";q=2;w=3600',
      ratelimit: '"default";r=1;t=3600',
    });
    expect(first.headers['retry-after']).toBeUndefined();
    expect([second.status, second.headers.ratelimit]).toEqual([200, expect.stringContaining('r=0')]);
    expect([third.status, third.json().error]).toEqual([429, 'rate_limited']);
    expect(third.headers.ratelimit).toBe(`"default";r=0;t=${third.headers['retry-after']}`);
    expect([hooked, target.seen.length, errors.length]).toEqual([2, 2, 0]);
    expect(refused.map(([, key]) => key)).toEqual(['127.0.0.1']);
    expect(metrics.get(serviceId)).toMatchObject({ rateLimited: 1, errors: 0 });
  });

  it('lets exactly 100 of 130 concurrent requests through by default', async () => {
    const { status } = await limited({});
    const statuses = await Promise.all(Array.from({ length: 130 }, () => status()));
    expect(statuses.filter((each) => each === 200)).toHaveLength(100);
  });

  it('has room again after the window, however often it was asked meanwhile', async () => {
    const { status } = await limited({ max: 1, windowMs: 200 });
    await status();
    await eventually(async () => expect(await status()).toBe(200));
  });

  it('decides in the tick in which the request arrives', async () => {
    const proxy = makeProxy({
      targets: ['http://127.0.0.1:1'],
      rateLimit: { enabled: true, max: () => 0, skip: () => false },
    });
    const refused = record(proxy, 'rate-limited');
    let atOnce;
    const { url } = await listen((req, res) => {
      proxy(req, res);
      atOnce = refused.length;
    });
    expect([(await send(url)).status, atOnce]).toEqual([429, 1]);
  });

  it('keeps its counts across an update', async () => {
    const targets = [(await startTarget()).url];
    const registry = makeRegistry();
    const { url } = await listen(registry.register('a', { targets, rateLimit: { enabled: true, max: 2 } }));
    await sendMany(2, url);
    registry.update('a', { targets, rateLimit: { enabled: true, max: 3, skip: () => false } });
    expect((await sendMany(2, url)).map(({ status }) => status)).toEqual([200, 429]);
  });

  it('limits upgrades, and not calls from code', async () => {
    const handler = (_req, res) => res.end('later');
    const { url, server, proxy } = await limited({ max: 0, handler }, { ws: true });
    handleUpgrades(server, proxy);
    const reply = await send(url, { headers: { connection: 'upgrade', upgrade: 'websocket' } });
    expect([reply.status, reply.text]).toEqual([429, 'later']);
    expect((await proxy.fetch('/')).status).toBe(200);
  });

  it('counts each call of a batch, and refuses it without the handler', async () => {
    const registry = makeRegistry();
    const rateLimit = { enabled: true, max: 1, handler: (_req, res) => res.end('from the handler') };
    const refused = record(
      registry.register('a', { targets: [(await startTarget()).url], rateLimit }),
      'rate-limited',
    );
    const { url } = await listen(registry.batch({ services: ['a'] }));
    const call = { '$$a.get': { path: '/' } };
    const body = JSON.stringify({ script: [call, call] });
    const reply = await send(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    expect(reply.json()).toMatchObject([
      { statusCode: 200 },
      { statusCode: 429, body: { error: 'rate_limited' } },
    ]);
    expect(refused.map(([, key]) => key)).toEqual(['127.0.0.1']);
  });

  it('names a bad option', () => {
    const make = (options) => () =>
      makeProxy({ targets: ['http://127.0.0.1:1'], rateLimit: { enabled: true, ...options } });
    expect(make({ max: -1 })).toThrow(/rateLimit.max: got -1/);
    expect(make({ store: 'redis://:hunter2@127.0.0.1' })).toThrow(
      /rateLimit.store: got "redis:\/\/127.0.0.1"; expected a store/,
    );
    expect(make({ windowMS: 1 })).toThrow(/did you mean "windowMs"/);
  });
});

describe('keys', () => {
  const from = (address) => ({ 'x-forwarded-for': address });

  it('ignores a forged X-Forwarded-For', async () => {
    const direct = await limited({ max: 1 });
    expect([await direct.status(from('192.0.2.1')), await direct.status(from('192.0.2.2'))]).toEqual([
      200, 429,
    ]);
    const { status } = await limited({ max: 1 }, { trustProxy: 1 });
    expect(await status(from('192.0.2.1, 192.0.2.9:1000'))).toBe(200);
    expect(await status(from('192.0.2.2, 192.0.2.9:2000'))).toBe(429);
    expect(await status(from('192.0.2.8'))).toBe(200);
  });

  it("goes by Express's trust proxy, and by one key for each network", async () => {
    const proxy = makeProxy({ targets: ['http://127.0.0.1:1'], rateLimit: { enabled: true, max: 0 } });
    const refused = record(proxy, 'rate-limited');
    const { url } = await listen(express().set('trust proxy', 'loopback').use(proxy));
    const keys = {
      '2001:db8:1:2ff::1': '2001:db8:1:200::/56',
      '[2001:0DB8:0001:0200:a:b:c:d]:443': '2001:db8:1:200::/56',
      '2001:db8:1:300::': '2001:db8:1:300::/56',
      '2001:db8::5:6:7:8:9': '2001:db8:0:0::/56',
      '::2:3:400:5:6:7:8': '0:2:3:400::/56',
      'fe80::1%eth0.5': 'fe80:0:0:0::/56',
      '::': '0:0:0:0::/56',
      '::ffff:192.0.2.1': '192.0.2.1',
      '::FFFF:c000:201': '192.0.2.1',
      '0:0:0:0:0:ffff:192.0.2.1': '192.0.2.1',
      '64:ff9b::192.0.2.1': '192.0.2.1',
    };
    for (const address in keys) await send(url, { headers: from(address) });
    expect(refused.map(([, key]) => key)).toEqual(Object.values(keys));
  });

  it('keeps generated keys apart from each other and from addresses', async () => {
    const { status } = await limited({ max: 1, keyGenerator: (req) => req.headers.key });
    const callers = [
      { key: '127.0.0.1' },
      {},
      { key: `${'x'.repeat(5000)}a` },
      { key: `${'x'.repeat(5000)}b` },
    ];
    for (const expected of [200, 429])
      for (const headers of callers) expect(await status(headers)).toBe(expected);
  });
});

describe('hooks', () => {
  it.each([
    ['sync', (value) => value],
    ['async', async (value) => value],
  ])('may be %s', async (_kind, give) => {
    const { status } = await limited({
      skip: (req) => give(req.url === '/free'),
      keyGenerator: (req) => give(req.headers.plan),
      max: (req) => give(Number(req.headers.plan)),
    });
    for (const [plan, expected] of [
      ['1', [200, 429, 429]],
      ['2.5', [200, 200, 429]],
      ['Infinity', [200, 200, 200]],
      ['none', [500, 500, 500]],
    ]) {
      expect(await status({ plan }, '/free')).toBe(200);
      expect([await status({ plan }), await status({ plan }), await status({ plan })]).toEqual(expected);
    }
  });

  it.each([
    { keyGenerator: () => ({}) },
    { skip: () => Promise.reject(new Error('no')) },
    { max: 0, handler: () => JSON.parse('') },
  ])('fail the request when they are at fault: %o', async (options) => {
    const { url, target } = await limited(options);
    expect([(await send(url)).json().error, target.seen.length]).toEqual(['hook_failed', 0]);
  });

  it('lets the handler answer, now or a little later, and answers for one that does not', async () => {
    const handler = (req, res) => {
      if (req.url === '/now') res.status(418).json({ wait: true });
      if (req.url === '/later') setTimeout(() => res.send('later'), 20);
    };
    const options = { targets: ['http://127.0.0.1:1'], rateLimit: { enabled: true, max: 0, handler } };
    const proxy = makeProxy(options);
    const responses = record(proxy, 'response');
    const { url } = await listen(
      express()
        .use('/short', makeProxy({ ...options, timeout: 50 }))
        .use(proxy),
    );
    expect(await send(`${url}/now`)).toMatchObject({
      status: 418,
      text: '{"wait":true}',
      headers: { 'retry-after': '60' },
    });
    expect(await send(`${url}/later`)).toMatchObject({ status: 429, text: 'later' });
    expect((await send(`${url}/short/never`)).json().error).toBe('rate_limited');
    await eventually(() => expect(responses.map(([, { status }]) => status)).toEqual([418, 429]));
  });
});

describe('delayAfter', () => {
  it('holds requests for longer and longer, up to maxDelayMs, and then refuses', async () => {
    const { status } = await limited({ max: 3, delayAfter: 1, delayMs: 60 });
    await status();
    for (const delay of [60, 120]) {
      const start = performance.now();
      expect(await status()).toBe(200);
      expect(performance.now() - start).toBeGreaterThanOrEqual(delay);
    }
    expect(await status()).toBe(429);
  });

  it('does not use up timeout, and keeps the body', async () => {
    const { url, target } = await limited(
      { delayAfter: 0, delayMs: '1h', maxDelayMs: 1100 },
      { timeout: 1000 },
    );
    expect((await send(url, { method: 'POST', body: 'payment' })).status).toBe(200);
    expect(String(target.seen[0].body)).toBe('payment');
  });

  it('sends nothing for a client that leaves while it is held', async () => {
    const { url, proxy, target } = await limited({ delayAfter: 0, delayMs: '1h' });
    const req = http.get(url);
    await eventually(() => expect(proxy.status().inFlight).toBe(1));
    await once(req.destroy(), 'error');
    await proxy.close();
    expect(target.seen).toEqual([]);
  });
});
