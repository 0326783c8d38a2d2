import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { record, startProxy } from '../../support/servers.js';
import { startTargets, stayQuiet, texts, urls } from '../../support/targets.js';

async function watched(names, settings = {}, more = {}) {
  const targets = await startTargets(...names);
  const outlierDetection = { enabled: true, ejectionTime: '1m', ...settings };
  const started = await startProxy({ targets: urls(targets), outlierDetection, ...more });
  const ejected = record(started.proxy, 'target-ejected');
  const untilEjected = async (count) => {
    for (let sent = 0; sent < 600 && ejected.length < count; sent++) await send(started.url);
  };
  return { ...started, targets, a: targets[0], ejected, untilEjected };
}

it.each(['ab', 'abc'])('ejects a failing target from the pool %s', async (names) => {
  const { url, proxy, a, ejected, untilEjected } = await watched(names);
  a.status = 500;
  await untilEjected(1);
  expect(ejected).toEqual([[a.url, { reason: 'errors', duration: 60_000 }]]);
  expect(a.seen.length).toBeLessThanOrEqual(6);
  expect(texts(await sendMany(6, url))).not.toContain('a');
  expect(proxy.status()).toMatchObject({
    status: 'degraded',
    counters: { ejections: 1 },
    targets: { [a.url]: { ejected: true } },
  });
});

it('ejects one that fails every other request', async () => {
  const { a, ejected, untilEjected } = await watched('abc');
  a.answer = (_req, res) => res.writeHead(a.seen.length % 2 ? 503 : 200).end();
  await untilEjected(1);
  expect(ejected[0][0]).toBe(a.url);
});

it.each(['ab', 'abc'])('ejects a slow target from the pool %s', async (names) => {
  const { url, a, ejected } = await watched(names);
  a.delay = 1000;
  const replies = [];
  await eventually(() => {
    replies.push(send(url));
    expect(ejected).toEqual([[a.url, { reason: 'latency', duration: 60_000 }]]);
  }, 15_000);
  await Promise.all(replies);
});

it('treats a target that keeps losing to hedges as slow', async () => {
  const { a, ejected, untilEjected } = await watched(
    'abc',
    {},
    { hedging: { enabled: true, delay: 30, ratio: 1 } },
  );
  a.answer = stayQuiet;
  await untilEjected(1);
  expect(ejected[0]).toEqual([a.url, { reason: 'latency', duration: 60_000 }]);
});

it('brings it back, and ejects it for longer each time, up to the cap', async () => {
  const { url, proxy, a, ejected } = await watched('ab', { ejectionTime: 20, maxEjectionTime: 5000 });
  const restored = record(proxy, 'target-restored');
  a.status = 500;
  while (ejected.length < 3) await send(url);
  expect(ejected.map(([, { duration }]) => duration)).toEqual([20, 40, 80]);
  expect(restored.slice(0, 2)).toEqual([[a.url], [a.url]]);
});

it('ejects none when all fail or slow down together', async () => {
  const { url, targets, ejected } = await watched('abc');
  await sendMany(30, url);
  for (const target of targets) target.delay = 40;
  await sendMany(45, url);
  for (const target of targets) Object.assign(target, { delay: 0, status: 503 });
  await sendMany(45, url);
  expect(ejected).toEqual([]);
});

it('ejects no more than its ratio, and uses an ejected target when no other is left', async () => {
  const { url, proxy, targets, a, ejected, untilEjected } = await watched('abc');
  a.status = 500;
  await untilEjected(1);
  targets[1].status = 500;
  await sendMany(30, url);
  expect(ejected).toHaveLength(1);
  proxy.setTargets([a.url]);
  expect((await send(url)).text).toBe('a');
});
