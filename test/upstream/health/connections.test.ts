import { expect, it } from 'vitest';
import { eventually, send } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

/** `probes` gets each probe's number on its connection. An interval of 5 ms is 200 probes a second. */
async function probed(interval, answer = (_req, res) => res.end()) {
  const probes = [];
  const counts = new WeakMap();
  const target = await startTarget((req, res) => {
    const number = (counts.get(req.socket) ?? 0) + 1;
    counts.set(req.socket, number);
    if (req.url === '/health') probes.push(number);
    answer(req, res, number);
  });
  const health = { enabled: true, interval, timeout: 10_000, unhealthyThreshold: 1 };
  const started = await startProxy({ targets: [target.url], health });
  const after = (count) => eventually(() => expect(probes.length).toBeGreaterThanOrEqual(count));
  return { ...started, target, probes, after, state: () => started.proxy.status().targets[target.url] };
}

it('opens a connection for each probe, up to 100 a second', async () => {
  const { probes, after } = await probed(10);
  await after(10);
  expect(new Set(probes)).toEqual(new Set([1]));
});

it('shares a connection among 30 probes past that', async () => {
  const { probes, after, target } = await probed(5);
  await after(70);
  expect(Math.max(...probes)).toBe(30);
  expect(target.sockets.size).toBeLessThanOrEqual(2);
});

it('does not hold it against a target that it closes the shared connection', async () => {
  const { proxy, after } = await probed(5, (req, res, number) =>
    number > 1 ? req.socket.destroy() : res.end(),
  );
  let unhealthy = 0;
  proxy.on('target-unhealthy', () => unhealthy++);
  await after(20);
  expect(unhealthy).toBe(0);
});

it('opens a connection for each probe of a failing target', async () => {
  const { probes, after } = await probed(5, (_req, res) => res.writeHead(503).end());
  await after(10);
  expect(new Set(probes)).toEqual(new Set([1]));
});

it('opens one after a request has failed, and so finds a target that accepts no more', async () => {
  const { url, target, probes, state } = await probed(5, async (req, res, number) => {
    if (req.url !== '/health' || number !== 2 || state().failures > 0) return res.end();
    // The probes' connection is busy, so it outlives the listener.
    target.server.close();
    await send(url);
    res.end();
  });
  await eventually(() => expect(state().lastError).toMatch(/ECONNREFUSED/));
  expect([probes.at(-1), state().healthy]).toEqual([2, false]);
});
