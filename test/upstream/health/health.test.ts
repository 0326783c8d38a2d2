import { healthMonitor } from 'breakwater';
import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { listen, makeProxy, makeRegistry, record, startProxy } from '../../support/servers.js';
import { startTargets, stayQuiet, texts, urls } from '../../support/targets.js';

const quick = { enabled: true, interval: 20, timeout: 5000 };

it('takes a target out after failed probes, and brings it back after good ones', async () => {
  const [a, b] = await startTargets('a', 'b');
  const { url, proxy, serviceId } = await startProxy({
    targets: [a.url, b.url],
    health: { ...quick, unhealthyThreshold: 3 },
  });
  const health = () => healthMonitor.getStatus()[serviceId];
  expect(health()).toMatchObject({
    status: 'up',
    targets: { [a.url]: { healthy: true, circuit: 'closed' } },
  });

  let failed = 0;
  a.answer = (_req, res) => res.writeHead(500).end(String(failed++));
  const failedAtEvent = await new Promise((resolve) => proxy.once('target-unhealthy', () => resolve(failed)));
  expect(failedAtEvent).toBe(3);
  expect(texts(await sendMany(3, url)).join('')).toBe('bbb');
  expect(JSON.parse(JSON.stringify(health()))).toMatchObject({ status: 'degraded' });
  expect(health().targets[a.url]).toEqual({
    healthy: false,
    circuit: 'closed',
    lastCheck: expect.stringMatching(/^\d{4}-/),
    lastError: 'Status 500',
  });

  const recovered = record(proxy, 'target-healthy');
  a.answer = undefined;
  await eventually(() => expect(recovered).toEqual([[a.url]]));
  expect(texts(await sendMany(2, url)).sort()).toEqual(['a', 'b']);
});

it('answers 503 when no target is healthy', async () => {
  const [a] = await startTargets('a');
  const { url, proxy, serviceId } = await startProxy({ targets: [a.url], health: quick });
  await a.stop();
  await eventually(() => expect(healthMonitor.getStatus()[serviceId].status).toBe('down'));
  expect((await send(url)).json().error).toBe('no_target');
  await proxy.close();
  expect(healthMonitor.getStatus()[serviceId]).toBeUndefined();
});

it('probes its path below the base path, with its headers and expected status', async () => {
  const [a] = await startTargets('a');
  a.status = 401;
  const health = {
    ...quick,
    path: '/ping?x=1',
    headers: { 'X-Probe': 'yes' },
    expectedStatus: [401],
    unhealthyThreshold: 1,
  };
  const proxy = makeProxy({ targets: [`${a.url.replace('//', '//user:secret@')}/base`], health });
  await eventually(() => expect(a.seen.length).toBeGreaterThan(2));
  expect(a.seen[0]).toMatchObject({
    url: '/base/ping?x=1',
    headers: { 'x-probe': 'yes', authorization: `Basic ${btoa('user:secret')}` },
  });
  expect(proxy.status()).toMatchObject({ status: 'up', counters: { requests: 0 } });
  expect(JSON.stringify(healthMonitor.getStatus())).not.toContain('secret');
});

it('never overlaps probes of a silent target, and stops probing one that is removed', async () => {
  const [a, b] = await startTargets('a', 'b');
  let most = 0;
  a.answer = () => (most = Math.max(most, a.sockets.size));
  const proxy = makeProxy({ targets: [a.url, b.url], health: { ...quick, timeout: '1m' } });
  await eventually(() => expect(b.seen.length).toBeGreaterThan(5));
  expect([a.seen.length, most]).toEqual([1, 1]);
  proxy.setTargets([b.url]);
  await eventually(() => expect(a.sockets.size).toBe(0));
});

it('fails a probe that takes too long', async () => {
  const [a] = await startTargets('a');
  a.answer = stayQuiet;
  const proxy = makeProxy({ targets: [a.url], health: { ...quick, timeout: 30 } });
  await eventually(() =>
    expect(proxy.status().targets[a.url]).toMatchObject({
      healthy: false,
      lastError: expect.stringContaining('within 30 ms'),
    }),
  );
});

it('spreads probes over the interval', async () => {
  const targets = await startTargets(...'abcdef');
  const proxy = makeProxy({ targets: urls(targets), health: { ...quick, interval: '1h' } });
  const [canary] = await startTargets('canary');
  makeProxy({ targets: [canary.url], health: quick });
  await eventually(() => expect(canary.seen.length).toBeGreaterThan(3));
  expect(Object.values(proxy.status().targets).filter(({ lastCheck }) => lastCheck).length).toBeLessThan(2);
});

it('keeps what it knows through an update, and forgets it when turned off', async () => {
  const [a] = await startTargets('a');
  a.status = 500;
  const registry = makeRegistry();
  const proxy = registry.register('checked', { targets: [a.url], health: quick });
  const { url } = await listen(proxy);
  await eventually(() => expect(proxy.status().status).toBe('down'));
  registry.update('checked', { targets: [a.url], health: { ...quick, interval: '1h' } });
  expect((await send(url)).status).toBe(503);
  registry.update('checked', { targets: [a.url] });
  expect((await send(url)).text).toBe('a');
});

it('probes a target that joins at once, and gives it nothing until it passes', async () => {
  const [a, booting, ready] = await startTargets('a', 'booting', 'ready');
  booting.status = 503;
  const { url, proxy } = await startProxy({ targets: [a.url], health: { ...quick, interval: '24h' } });
  proxy.setTargets(urls([a, booting, ready]));
  await eventually(() => expect(proxy.status().targets[booting.url].lastError).toBe('Status 503'));
  await eventually(() => expect(proxy.status().targets[ready.url].lastCheck).not.toBeNull());
  expect(texts(await sendMany(4, url)).sort()).toEqual(['a', 'a', 'ready', 'ready']);
  proxy.setTargets([booting.url]);
  expect((await send(url)).text).toBe('booting');
});

it('with failOpen, uses unhealthy targets only while there is no other', async () => {
  const [a, b] = await startTargets('a', 'b');
  a.status = b.status = 500;
  const { url, proxy } = await startProxy({ targets: [a.url, b.url], health: { ...quick, failOpen: true } });
  await eventually(() => expect(proxy.status().status).toBe('down'));
  expect(texts(await sendMany(2, url)).sort()).toEqual(['a', 'b']);
  b.status = 200;
  await eventually(() => expect(proxy.status().status).toBe('degraded'));
  expect(texts(await sendMany(2, url))).toEqual(['b', 'b']);
});
