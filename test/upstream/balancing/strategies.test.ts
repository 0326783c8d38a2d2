import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { deadUrl, gate, record, startProxy } from '../../support/servers.js';
import { startTargets, statuses, tally, texts, urls } from '../../support/targets.js';

const balanced = async (loadBalancing, more = {}) => {
  const targets = await startTargets('a', 'b', 'c');
  const settings = typeof loadBalancing === 'function' ? loadBalancing(urls(targets)) : loadBalancing;
  return { targets, ...(await startProxy({ targets: urls(targets), loadBalancing: settings, ...more })) };
};

describe('round-robin', () => {
  it('takes turns by default', async () => {
    const { url } = await balanced(undefined);
    expect(texts(await sendMany(6, url)).join('')).toBe('abcabc');
  });

  it('loses no turn to retries', async () => {
    const [a, b] = await startTargets('a', 'b');
    const { url, proxy } = await startProxy({ targets: [await deadUrl(), a.url, b.url], failover: true });
    expect(tally(texts(await sendMany(12, url)))).toEqual({ a: 6, b: 6 });
    expect(proxy.status().counters.retries).toBe(4);
  });
});

describe('weighted', () => {
  it('interleaves by weight, and gives nothing to a weight of 0', async () => {
    const { url } = await balanced(([a, b, c]) => ({
      strategy: 'weighted',
      weights: { [a]: 4, [b]: 2, [c]: 0 },
    }));
    const order = texts(await sendMany(12, url));
    expect(tally(order)).toEqual({ a: 8, b: 4 });
    expect(order.join('')).not.toMatch(/aaa|bb/);
  });

  it('gives each target exactly its share of every round', async () => {
    const { url, proxy, targets } = await balanced({ strategy: 'weighted' });
    const weights = fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 3, maxLength: 3 });
    const property = fc.asyncProperty(weights, async ([a, b, c]) => {
      proxy.setTargets(targets.map((target, index) => ({ url: target.url, weight: [a, b, c][index] })));
      expect(tally(texts(await sendMany(a + b + c, url)))).toEqual({ a, b, c });
    });
    await fc.assert(property, { seed: 1, numRuns: 15 });
  });

  it('answers 503 when every weight is 0', async () => {
    const [a] = await startTargets('a');
    const { url } = await startProxy({ targets: [{ url: a.url, weight: 0 }] });
    expect((await send(url)).json().error).toBe('no_target');
  });
});

it('least-connections passes over a busy target', async () => {
  const { url, targets } = await balanced({ strategy: 'least-connections' });
  const held = gate();
  targets[0].answer = (_req, res) => held.then(() => res.end('a'));
  const slow = send(url);
  await eventually(() => expect(targets[0].seen).toHaveLength(1));
  expect(tally(texts(await sendMany(8, url)))).toEqual({ b: 4, c: 4 });
  held.open();
  expect((await slow).text).toBe('a');
});

it('least-connections shares idle targets by weight', async () => {
  const { url } = await balanced(([a]) => ({ strategy: 'least-connections', weights: { [a]: 50 } }));
  expect(tally(texts(await sendMany(40, url))).a).toBeGreaterThan(28);
});

it('random reaches every target, in no fixed order', async () => {
  const { url } = await balanced({ strategy: 'random' });
  const order = texts(await sendMany(60, url));
  expect(Object.keys(tally(order)).sort()).toEqual(['a', 'b', 'c']);
  expect(order.join('')).toMatch(/(.)\1/);
});

describe('least-latency', () => {
  it('shuns a slow target, which wins its traffic back when it recovers', async () => {
    const { url, targets } = await balanced({ strategy: 'least-latency' });
    targets[0].delay = 400;
    expect(tally(texts(await sendMany(60, url))).a ?? 0).toBeLessThan(6);
    targets[0].delay = 0;
    await eventually(async () => expect(tally(texts(await sendMany(30, url))).a).toBeGreaterThan(5), 15_000);
  });

  it.each([503, 500, 429])('is not drawn to a target that answers %i at once', async (status) => {
    const { url, targets } = await balanced({ strategy: 'least-latency' });
    targets[0].status = status;
    targets[1].delay = targets[2].delay = 10;
    expect(tally(statuses(await sendMany(60, url)))[status] ?? 0).toBeLessThan(6);
  });
});

describe('consistent-hash', () => {
  const hashing = { strategy: 'consistent-hash', hashKey: (req) => req.headers['x-user'] };
  const owners = async (url) => {
    const replies = Array.from({ length: 60 }, (_, user) =>
      send(url, { headers: { 'x-user': `user-${user}` } }),
    );
    return texts(await Promise.all(replies));
  };

  it('agrees across replicas, and moves only the keys of a target that leaves', async () => {
    const { url, proxy, targets } = await balanced(hashing);
    const replica = await startProxy({ targets: urls(targets).reverse(), loadBalancing: hashing });
    const before = await owners(url);
    expect(Object.keys(tally(before))).toHaveLength(3);
    expect(await owners(replica.url)).toEqual(before);
    proxy.setTargets(urls(targets.slice(1)));
    const after = await owners(url);
    expect(after.map((owner, user) => (before[user] === 'a' ? 'a' : owner))).toEqual(before);
  });

  it('uses the client address without a hashKey', async () => {
    const { url } = await balanced({ strategy: 'consistent-hash' });
    expect(new Set(texts(await sendMany(10, url))).size).toBe(1);
  });
});

describe('a custom strategy', () => {
  it('chooses among the targets that have not been tried', async () => {
    const offered = [];
    const strategy = (targets) => (offered.push(targets.length), targets.at(-1));
    const { url, targets } = await balanced({ strategy }, { failover: true });
    targets[2].status = 503;
    expect((await send(url)).text).toBe('b');
    expect(offered).toEqual([3, 2]);
  });

  it.each([
    ['throws', () => JSON.parse('{')],
    ['names another host', () => 'http://127.0.0.1:1'],
  ])('gives 500 when it %s', async (_, strategy) => {
    const { url, proxy } = await balanced({ strategy });
    const errors = record(proxy, 'error');
    expect((await send(url)).status).toBe(500);
    expect(errors[0][0].code).toBe('hook_failed');
  });
});

it('slow start gives a new target a small share at first, and none of the first targets', async () => {
  const targets = await startTargets('a', 'b', 'c');
  const { url, proxy } = await startProxy({
    targets: urls(targets.slice(0, 2)),
    loadBalancing: { slowStart: '1h' },
  });
  expect(texts(await sendMany(4, url)).join('')).toBe('abab');
  proxy.setTargets(urls(targets));
  expect(tally(texts(await sendMany(60, url))).c ?? 0).toBeLessThan(8);
  proxy.setTargets([targets[2].url]);
  expect((await send(url)).text).toBe('c');
});
