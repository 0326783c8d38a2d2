import { describe, expect, it } from 'vitest';
import { AdaptiveLimit, MAX_LIMIT } from '../../../src/upstream/resilience/adaptive-limit.js';
import { eventually, open, send } from '../../support/client.js';
import { gate, record, startProxy } from '../../support/servers.js';
import { startTargets, statuses } from '../../support/targets.js';

async function limited(concurrency) {
  const [a] = await startTargets('a');
  const held = gate();
  a.answer = (_req, res) => held.then(() => res.end());
  const started = await startProxy({ targets: [a.url], concurrency: { enabled: true, ...concurrency } });
  const reaches = (state) =>
    eventually(() => expect(started.proxy.status().concurrency).toMatchObject(state));
  return { ...started, a, held, reaches };
}

it('refuses past the limit with 503 and Retry-After', async () => {
  const { url, proxy, held, reaches } = await limited({ max: 2 });
  const overloaded = record(proxy, 'overloaded');
  const running = [send(url), send(url)];
  await reaches({ limit: 2, active: 2 });
  const refused = await send(url);
  expect([refused.status, refused.json().error, refused.headers['retry-after']]).toEqual([
    503,
    'overloaded',
    '1',
  ]);
  expect([overloaded.length, proxy.status().counters.overloaded]).toEqual([1, 1]);
  held.open();
  expect(statuses(await Promise.all(running))).toEqual([200, 200]);
  await reaches({ active: 0 });
});

it('queues in order up to its cap, and drops a waiter that leaves', async () => {
  const { url, a, held, reaches } = await limited({ max: 1, queue: 3, queueTimeout: '1m' });
  const leave = new AbortController();
  const replies = [];
  for (const [queued, path] of ['/0', '/1', '/leaves', '/2'].entries()) {
    replies.push(send(url + path, path === '/leaves' ? { signal: leave.signal } : {}).catch(() => {}));
    await reaches({ active: 1, queued });
  }
  expect((await send(url)).status).toBe(503);
  leave.abort();
  await reaches({ queued: 2 });
  held.open();
  await Promise.all(replies);
  expect(a.seen.map(({ url }) => url)).toEqual(['/0', '/1', '/2']);
  await reaches({ active: 0, queued: 0 });
});

it('refuses a waiter after queueTimeout', async () => {
  const { url, held, reaches } = await limited({ max: 1, queue: 1, queueTimeout: 30 });
  const running = send(url);
  await reaches({ active: 1 });
  expect((await send(url)).json().error).toBe('overloaded');
  held.open();
  await running;
});

it('holds the place until the body has ended', async () => {
  const { url, a, reaches } = await limited({ max: 1 });
  a.answer = (_req, res) => res.write('start');
  const streaming = await open(url);
  expect((await send(url)).status).toBe(503);
  streaming.destroy();
  await reaches({ active: 0 });
});

describe('the adaptive limit, on a simulated clock', () => {
  /** A request arrives every `gap(time)` ms at `workers` that each take `work(time, index)`. Figures are of the last half. */
  function simulate({ workers, gap, work, duration }) {
    const limit = new AdaptiveLimit();
    const freeAt = Array(workers).fill(0);
    const result = { served: 0, refused: 0, slowest: 0 };
    let running = [];
    for (let time = 0, index = 0; time < duration; time += gap(time), index++) {
      const ended = running.filter(({ end }) => end <= time).sort((x, y) => x.end - y.end);
      for (const { cohort, start, end } of ended) if (cohort) limit.report(cohort, end, end - start);
      running = running.filter(({ end }) => end > time);
      const counted = time > duration / 2;
      if (running.length >= limit.value) {
        limit.heldBack();
        if (counted) result.refused++;
        continue;
      }
      const worker = freeAt.indexOf(Math.min(...freeAt));
      const end = (freeAt[worker] = Math.max(time, freeAt[worker]) + work(time, index));
      running.push({ cohort: limit.admit(time, running.length + 1), start: time, end });
      if (counted)
        Object.assign(result, { served: result.served + 1, slowest: Math.max(result.slowest, end - time) });
    }
    return { ...result, limit: limit.value };
  }

  it.each([
    [6, 20, 0],
    [6, 20, 2000],
    [50, 100, 2000],
    [100, 1000, 5000],
    [2, 10, 0],
  ])('keeps %i workers of %i ms busy and their queue short, overloaded from %i ms', (workers, cost, from) => {
    const capacity = workers / cost;
    const duration = Math.max(16_000, cost * 200);
    const gap = (time) => 1 / (capacity * (time < from ? 0.5 : 3));
    const { served, slowest } = simulate({ workers, gap, work: () => cost, duration });
    expect(served / (capacity * (duration / 2))).toBeGreaterThan(0.9);
    expect(slowest).toBeLessThan(cost * 5);
  });

  it('keeps the queue short while it learns that a service has become both slower and too small', () => {
    const work = (time) => (time < 8000 ? 5 : 60);
    const { served, slowest } = simulate({ workers: 6, gap: () => 1000 / 300, work, duration: 16_000 });
    expect(served / 800).toBeGreaterThan(0.85);
    expect(slowest).toBeLessThan(1500);
  });

  it.each([
    ['is slow', () => 2000],
    ['has fast and slow routes', (_time, index) => ((index * 0.618) % 1 < 0.2 ? 800 : 5)],
    ['becomes slower for good', (time) => (time < 3000 ? 20 : 300)],
  ])('does not hold back a service that only %s', (_, work) => {
    expect(simulate({ workers: 400, gap: () => 10, work, duration: 30_000 })).toMatchObject({
      refused: 0,
      limit: MAX_LIMIT,
    });
  });
});
