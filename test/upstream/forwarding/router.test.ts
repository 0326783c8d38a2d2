import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { deadUrl, makeProxy, record, startProxy, startTarget } from '../../support/servers.js';

const as = (tenant) => ({ headers: { 'x-tenant': tenant } });
const by = (tenants) => async (req) => tenants[req.headers['x-tenant']];

it('sends to the routed target on a pooled connection, and to the usual ones for nothing', async () => {
  const [usual, a] = [await startTarget('usual'), await startTarget('a')];
  const { url, proxy } = await startProxy({ targets: [usual.url], router: by({ a: `${a.url}/base` }) });
  expect((await sendMany(3, `${url}/x`, as('a'))).map(({ text }) => text)).toEqual(['a', 'a', 'a']);
  expect([a.seen[0].url, a.sockets.size]).toEqual(['/base/x', 1]);
  expect((await send(url)).text).toBe('usual');
  expect(Object.keys(proxy.status().targets)).toEqual([usual.url]);
  await proxy.close();
  await eventually(() => expect(a.sockets.size).toBe(0));
});

it('needs no targets, and refuses brokers', async () => {
  const { url } = await startProxy({ router() {} });
  expect((await send(url)).json().error).toBe('no_target');
  expect(() => makeProxy({ router() {}, targets: ['memory://'] })).toThrow(/router: only for HTTP/);
});

it.each([
  () => Promise.reject(new Error('no')),
  () => 'nats://u:hunter2@127.0.0.1:1',
  () => 'http://u:hunter2@127.0.0.1:1/?q',
  () => '',
  () => 7,
])('answers 500 for %s', async (router) => {
  const usual = await startTarget();
  const { url, proxy } = await startProxy({ targets: [usual.url], router });
  const errors = record(proxy, 'error');
  const reply = await send(url);
  expect([reply.status, reply.json().error, usual.seen]).toEqual([500, 'hook_failed', []]);
  expect(inspect(errors[0][0])).not.toContain('hunter2');
});

it('gives each its own circuit, and never fails over to another', async () => {
  const [usual, b, dead] = [await startTarget(), await startTarget('b'), await deadUrl()];
  const { url, proxy } = await startProxy({
    targets: [usual.url],
    router: by({ a: dead.replace('//', '//u:hunter2@'), b: b.url }),
    resilience: true,
    failover: { failoverTargets: [b.url], retryDelay: 1 },
    circuitBreaker: { failureThreshold: 2, lastResort: false },
  });
  const opened = record(proxy, 'circuit-open');
  expect((await sendMany(3, url, as('a'))).at(-1).json().error).toBe('circuit_open');
  expect([usual.seen, b.seen, opened.map(([, target]) => target)]).toEqual([[], [], [dead]]);
  expect((await send(url, as('b'))).text).toBe('b');
});

it('keeps cached replies apart, also for two users of one server', async () => {
  const target = await startTarget((req, res) =>
    res.setHeader('cache-control', 'public, max-age=60').end(req.headers.authorization ?? 'usual'),
  );
  const user = (name) => target.url.replace('//', `//${name}:x@`);
  const router = by({ a: user('a'), b: user('b') });
  const { url } = await startProxy({ targets: [target.url], router, cache: true });
  const round = () => Promise.all(['a', 'b', 'c'].map(async (name) => (await send(url, as(name))).text));
  const expected = [`Basic ${btoa('a:x')}`, `Basic ${btoa('b:x')}`, 'usual'];
  expect([await round(), await round(), target.seen.length]).toEqual([expected, expected, 3]);
});

it('closes the connections of the oldest past 1000 targets', async () => {
  const first = await startTarget();
  first.server.keepAliveTimeout = 0;
  const dead = await deadUrl();
  let count = 0;
  const proxy = makeProxy({ cache: true, router: () => (count++ === 0 ? first.url : `${dead}/${count}`) });
  await (await proxy.fetch('/')).text();
  // The cache answers these, which spares a thousand connections.
  const call = () => proxy.fetch('/', { headers: { 'cache-control': 'only-if-cached' } });
  while (count < 1000) await call();
  expect(first.sockets.size).toBe(1);
  await call();
  await eventually(() => expect(first.sockets.size).toBe(0), 2000);
}, 30_000);
