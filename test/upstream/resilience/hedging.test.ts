import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { gate, record, startProxy } from '../../support/servers.js';
import { startTargets, stayQuiet, urls } from '../../support/targets.js';

async function hedged(hedging, more = {}) {
  const targets = await startTargets('a', 'b', 'c');
  const [a, b, c] = targets;
  const loadBalancing = { strategy: (offered) => offered[0] };
  return {
    a,
    b,
    c,
    ...(await startProxy({
      targets: urls(targets),
      hedging: { enabled: true, ...hedging },
      loadBalancing,
      ...more,
    })),
  };
}

it('answers from a second target and cancels the first, which is no failure', async () => {
  const { url, proxy, a, b } = await hedged(
    { delay: 100 },
    { circuitBreaker: { enabled: true, failureThreshold: 1 } },
  );
  const hedges = record(proxy, 'hedge');
  a.answer = stayQuiet;
  expect((await send(url)).text).toBe('b');
  await eventually(() => expect(a.sockets.size).toBe(0));
  const { targets, counters } = proxy.status();
  expect(targets[a.url]).toMatchObject({ circuit: 'closed', failures: 0, inFlight: 0 });
  expect([counters.hedges, counters.hedgeWins, counters.retries, hedges[0][1]]).toEqual([1, 1, 0, b.url]);
});

it('takes the first attempt if that answers after all', async () => {
  const { url, proxy, a, b } = await hedged({ delay: 10 });
  const hedgeSeen = gate();
  b.answer = hedgeSeen.open;
  a.answer = (_req, res) => hedgeSeen.then(() => res.end('a'));
  expect((await send(url)).text).toBe('a');
  await eventually(() => expect(b.sockets.size).toBe(0));
  expect(proxy.status().counters).toMatchObject({ hedges: 1, hedgeWins: 0 });
});

it('does not let a failed hedge win, and tries one more', async () => {
  const { url, a, b } = await hedged({ delay: 10 });
  a.answer = stayQuiet;
  b.status = 500;
  expect(await send(url)).toMatchObject({ status: 200, text: 'c' });
});

it.each(['POST', 'PUT', 'DELETE'])('never hedges a %s', async (method) => {
  const { url, a, b } = await hedged({ delay: 0 });
  a.delay = 50;
  expect((await send(url, { method })).text).toBe('a');
  expect(b.seen).toEqual([]);
});

it('leaves a pinned client on its target', async () => {
  const { url, proxy, a, b, c } = await hedged({ delay: 0 }, { loadBalancing: { sticky: true } });
  const first = await send(url);
  const { hedges } = proxy.status().counters;
  a.delay = b.delay = c.delay = 50;
  await send(url, { headers: { cookie: first.headers['set-cookie'][0].split(';')[0] } });
  expect(proxy.status().counters.hedges).toBe(hedges);
});

it('keeps to its ratio', async () => {
  const { url, proxy, a, b } = await hedged({ delay: 0, ratio: 0.05 });
  a.delay = b.delay = 10;
  await sendMany(60, url);
  expect(proxy.status().counters.hedges).toBeGreaterThan(0);
  // Five to start with, and one for each twenty requests.
  expect(proxy.status().counters.hedges).toBeLessThanOrEqual(8);
});

it('takes its delay from recent latency', async () => {
  const { url, proxy, a, b } = await hedged({});
  a.delay = b.delay = 100;
  await Promise.all(Array.from({ length: 24 }, () => send(url)));
  const { delay } = proxy.status().hedging;
  expect(delay).toBeGreaterThanOrEqual(148);
  expect(delay).not.toBe(1000);
  a.answer = stayQuiet;
  expect((await send(url)).text).toBe('b');
});
