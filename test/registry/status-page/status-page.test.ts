import { statusPage } from 'breakwater';
import connect from 'connect';
import express from 'express';
import express4 from 'express4';
import { expect, it, onTestFinished, vi } from 'vitest';
import { reportOf } from '../../../dist/registry/status-page/report.js';
import { sourceOf } from '../../../dist/registry/status-page/source.js';
import { startProcess } from '../../support/binaries.js';
import { eventually, send, sendMany } from '../../support/client.js';
import { deadUrl, listen, makeRegistry, startTarget } from '../../support/servers.js';

/** The page of a new registry, whose samples are taken only when the test says so. */
async function startPage(registry = makeRegistry()) {
  vi.useFakeTimers({ toFake: ['setInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { url } = await listen(express().use('/status', statusPage(registry)).use(registry.middleware()));
  const live = async (query = '') => (await send(`${url}/status/live${query}`)).json();
  return { registry, url, live, sample: (count = 1) => vi.advanceTimersByTime(count * 1000) };
}

it.each([
  ['Express 5', (page) => express().use('/status', page), '/status'],
  ['Express 4', (page) => express4().use('/status', page), '/status'],
  ['Connect', (page) => connect().use('/status', page), '/status'],
  ['node:http', (page) => page, ''],
])('serves the page and its data in %s', async (_host, mount, prefix) => {
  const { url } = await listen(mount(statusPage(makeRegistry())));
  for (const path of ['', '/', '/?a=1']) {
    const { status, headers } = await send(url + prefix + path);
    expect([status, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
    expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'sha256-/);
  }
  expect((await send(`${url}${prefix}/live`)).json()).toMatchObject({ state: 'up', services: [] });
  expect((await send(`${url}${prefix}/other`)).status).toBe(404);
  expect((await send(url + prefix, { method: 'POST' })).status).toBe(405);
  expect(await send(url + prefix, { method: 'HEAD' })).toMatchObject({ status: 200, text: '' });
});

it('says what it needs when it is given something else', () => {
  expect(() => statusPage(undefined)).toThrow('statusPage needs a registry');
});

it('listens to no event of a single request, and only once for any number of pages', () => {
  const registry = makeRegistry();
  statusPage(registry);
  statusPage(registry);
  for (const name of registry.eventNames()) expect(name).toMatch(/^(circuit|targets?)-/);
  expect(registry.listenerCount('circuit-open')).toBe(1);
});

it('keeps neither the process nor a discarded registry alive', async () => {
  const script = `
    const { createServiceRegistry, statusPage } = require('breakwater');
    globalThis.kept = statusPage(createServiceRegistry());
    const discarded = new WeakRef(createServiceRegistry());
    statusPage(discarded.deref());
    setTimeout(() => console.log((gc(), discarded.deref())), 10);`;
  const { exited, output } = startProcess(process.execPath, ['--expose-gc', '-e', script]);
  expect([await exited, output.stdout]).toEqual([0, 'undefined\n']);
});

it('charts each second by itself, and keeps two minutes', async () => {
  const { registry, url, live, sample } = await startPage();
  const target = await startTarget((req, res) => res.writeHead(Number(req.url.slice(1))).end());
  registry.register('users', { targets: [target.url] });
  await sendMany(3, `${url}/users/200`);
  await send(`${url}/users/500`);
  await eventually(() => expect(registry.getProxy('users').status().inFlight).toBe(0));
  sample(2);
  const { charts, services } = await live();
  expect(services[0].charts).toEqual(charts);
  expect(charts.errors).toEqual({ now: 25, points: [25, null] });
  expect(charts.rate.points.map(Math.sign)).toEqual([1, 0]);
  expect(charts.latency.points[0]).toBeGreaterThan(0);
  expect(charts.cache.now).toBe(null);
  sample(200);
  expect((await live()).services[0].charts.rate.points).toEqual(Array(120).fill(0));
});

it('does not count earlier traffic into its first second', async () => {
  const registry = makeRegistry();
  const proxy = registry.register('users', { targets: [await deadUrl()] });
  await send((await listen(proxy)).url);
  await eventually(() => expect(proxy.status().inFlight).toBe(0));
  const { live, sample } = await startPage(registry);
  sample();
  expect(await live()).toMatchObject({
    events: [],
    charts: { rate: { now: 0 } },
    services: [{ targets: [{ rate: 0 }] }],
  });
});

it('lists changes of state and counted events, newest first and with repeats merged', async () => {
  const { registry, url, live, sample } = await startPage();
  const dead = await deadUrl();
  const circuitBreaker = { enabled: true, failureThreshold: 2 };
  registry.register('users', { targets: [dead, (await startTarget()).url], failover: true, circuitBreaker });
  for (let sent = 0; sent < 6; sent++) {
    await send(`${url}/users`);
    sample();
  }
  const { events, services } = await live();
  expect(events).toMatchObject([
    { service: 'users', text: 'Failed over', count: 2 },
    { service: 'users', text: 'Circuit opened', target: dead, count: 1 },
  ]);
  expect(services).toMatchObject([
    { state: 'degraded', targets: [{ circuit: 'open' }, { circuit: 'closed' }] },
  ]);
});

it('sends one page of many services, worst first, and caps targets and events', async () => {
  const { registry, live } = await startPage();
  const { url } = await startTarget();
  for (let index = 0; index < 150; index++)
    registry.register(`s${index}`, { targets: [url] }).setTargets([`${url}/base${index}`]);
  registry.getProxy('s149').setTargets([]);
  registry.getProxy('s0').setTargets(Array.from({ length: 40 }, (_, index) => `${url}/${index}`));

  const first = await live();
  expect(first).toMatchObject({ page: 1, pages: 8, counts: { up: 149, down: 1 } });
  expect([first.services.length, first.events.length]).toEqual([20, 100]);
  expect(first.services[0].id).toBe('s149');
  expect([first.services[1].targets.length, first.services[1].moreTargets]).toEqual([25, 15]);
  expect((await live('?filter=BASE77')).services).toMatchObject([{ id: 's77' }]);
  for (const [asked, page] of Object.entries({ 99: 8, Infinity: 8, '-1': 1, x: 1, 2.5: 2 }))
    expect((await live(`?page=${asked}`)).page).toBe(page);
});

it('forgets a service that has gone, and starts afresh when its name comes back', async () => {
  const { registry, url, live, sample } = await startPage();
  const targets = [(await startTarget()).url];
  registry.register('users', { targets });
  await send(`${url}/users`);
  sample(3);
  await registry.unregister('users');
  registry.register('users', { targets });
  sample();
  expect((await live()).services[0].charts.rate.points).toEqual([0]);
  await registry.getProxy('users').close();
  sample();
  expect((await live()).services).toEqual([]);
});

it('turns viewers away past fifty in a second', async () => {
  const { url, sample } = await startPage();
  const replies = await sendMany(51, `${url}/status/live`);
  expect(replies.map(({ status }) => status)).toEqual([...Array(50).fill(200), 429]);
  sample();
  expect((await send(`${url}/status/live`)).status).toBe(200);
});

it("reports only its own registry's services, with no credentials", async () => {
  const { registry, live } = await startPage();
  const { url } = await startTarget();
  makeRegistry().register('other', { targets: [url] });
  registry.register('__proto__', { targets: [url.replace('//', '//user:SECRET@')] });
  registry.register('empty', { targets: [url] }).setTargets([]);
  const report = JSON.parse(JSON.stringify(reportOf(sourceOf(registry))));
  expect(report.status).toBe('degraded');
  expect(Object.entries(report.services)).toMatchObject([
    ['__proto__', { status: 'up', latency: { p95: 0 }, targets: { [url]: { healthy: true } } }],
    ['empty', { status: 'down' }],
  ]);
  expect(JSON.stringify([report, await live()])).not.toMatch(/SECRET|other/);
});
