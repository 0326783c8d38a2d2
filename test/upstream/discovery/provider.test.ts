import { createServiceProxy } from 'breakwater';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import {
  gate,
  listen,
  makeProxy,
  makeRegistry,
  record,
  startProxy,
  startTarget,
} from '../../support/servers.js';
import { manualWatch, urlsOf } from './support.js';

const [A, B] = ['http://127.0.0.1:1', 'http://127.0.0.1:2'];

describe('before the first answer', () => {
  it('holds requests, bodies included, and then sends them', async () => {
    const target = await startTarget();
    const answer = gate();
    const { url, proxy } = await startProxy({ discovery: { provider: { discover: () => answer } } });
    const reply = send(url, { method: 'POST', body: 'early' });
    await eventually(() => expect(proxy.status().inFlight).toBe(1));
    expect(proxy.status().discovery).toMatchObject({ type: 'provider', state: 'waiting', lastUpdate: null });
    answer.open([target.url]);
    expect((await reply).status).toBe(200);
    expect(target.seen.map(({ body }) => String(body))).toEqual(['early']);
  });

  it('answers 504 after the timeout, and never sends that request', async () => {
    const target = await startTarget();
    const registry = makeRegistry();
    const provider = manualWatch();
    const { url } = await listen(registry.register('a', { timeout: 30, discovery: { provider } }));
    expect((await send(`${url}/late`)).status).toBe(504);
    registry.update('a', { discovery: { provider } });
    provider.update([target.url]);
    await send(`${url}/next`);
    expect(target.seen.map(({ url }) => url)).toEqual(['/next']);
  });

  it('answers 503 when the first list is empty', async () => {
    const { url } = await startProxy({ discovery: { provider: { discover: () => [] } } });
    expect((await send(url)).json().error).toBe('no_target');
  });

  it('serves from static targets, which the answer replaces', async () => {
    const [fixed, found] = [await startTarget('fixed'), await startTarget('found')];
    const provider = manualWatch();
    const { url } = await startProxy({ targets: [fixed.url], discovery: { provider } });
    expect((await send(url)).text).toBe('fixed');
    provider.update([found.url]);
    expect((await send(url)).text).toBe('found');
  });

  it('is ready after a first failure only if it has static targets', async () => {
    const discovery = { refreshInterval: 5, provider: { discover: () => Promise.reject(new Error('down')) } };
    await makeProxy({ targets: [A], discovery }).ready();
    const bare = makeProxy({ discovery });
    const onReady = vi.fn();
    const ready = bare.ready().then(onReady);
    await eventually(() => expect(bare.status().discovery.failures).toBeGreaterThan(2));
    expect(onReady).not.toHaveBeenCalled();
    await bare.close();
    await ready;
  });
});

describe('discover()', () => {
  it('is called as a method, with the name and protocol', async () => {
    class Provider {
      port = 9;
      discover({ serviceName, protocol }) {
        return [{ url: `${protocol}://127.0.0.1:${this.port}/${serviceName}`, weight: 3 }];
      }
    }
    const proxy = makeProxy({ serviceId: 'id', discovery: { provider: new Provider(), protocol: 'https' } });
    const changes = record(proxy, 'targets-changed');
    await proxy.ready();
    expect(changes).toEqual([[['https://127.0.0.1:9/id']]]);
    expect(proxy.status().targets['https://127.0.0.1:9/id'].weight).toBe(3);
  });

  it.each([
    [undefined, 'targets: missing; expected a list'],
    [{ targets: [B] }, 'got an object; expected a list'],
    [[B, 'ftp://user:hunter2@b'], 'targets[1]: got "ftp://b"'],
    [[{ url: B, weight: NaN }], 'targets[0].weight'],
    [[{ url: B, priority: -1 }], 'targets[0].priority'],
    [[null], 'targets[0]'],
    [Array(10_001).fill(B), 'found 10001 targets'],
  ])('keeps the list through bad answer %#', async (bad, message) => {
    const discover = vi.fn().mockReturnValueOnce([A]).mockReturnValue(bad);
    const proxy = makeProxy({ discovery: { provider: { discover }, refreshInterval: 5 } });
    const errors = record(proxy, 'discovery-error');
    await eventually(() => expect(errors[0]?.[0].message).toContain(message));
    expect(urlsOf(proxy)).toEqual([A]);
  });

  it('gives up on a call that hangs, and ignores its late answer', async () => {
    const late = gate();
    const discover = vi.fn().mockReturnValueOnce(late).mockReturnValue([A]);
    const proxy = makeProxy({ discovery: { provider: { discover }, timeout: 20 } });
    const errors = record(proxy, 'discovery-error');
    await proxy.ready();
    expect(errors[0][0].message).toContain('no answer within 20 ms');
    expect(discover.mock.calls[0][0].signal.aborted).toBe(true);
    late.open([B]);
    await new Promise(setImmediate);
    expect(urlsOf(proxy)).toEqual([A]);
  });

  it('passes on what it throws, and keeps credentials out of the status', async () => {
    const error = new Error('GET http://me:hunter2@registry/x failed');
    const proxy = makeProxy({ discovery: { provider: { discover: () => Promise.reject(error) } } });
    const errors = record(proxy, 'discovery-error');
    await eventually(() => expect(errors[0]?.[0]).toBe(error));
    expect(proxy.status().discovery.lastError).toBe('GET http://registry/x failed');
  });
});

describe('watch()', () => {
  it('goes on after error() and after a bad list', async () => {
    const provider = manualWatch([A]);
    const proxy = makeProxy({ discovery: { provider } });
    await proxy.ready();
    provider.error('not even an Error');
    provider.update(['nonsense']);
    expect(proxy.status().discovery).toMatchObject({ state: 'failing', failures: 2 });
    expect(urlsOf(proxy)).toEqual([A]);
    provider.update([B]);
    expect(proxy.status().discovery).toMatchObject({ state: 'ok', failures: 0, lastError: null });
    expect(provider.calls).toHaveLength(1);
  });

  it('is started again when it stays silent, and the old call no longer counts', async () => {
    const provider = manualWatch();
    const proxy = makeProxy({ discovery: { provider, timeout: 10, refreshInterval: 5 } });
    await eventually(() => expect(provider.calls.length).toBeGreaterThan(1));
    expect(provider.calls[0].signal.aborted).toBe(true);
    provider.calls[0].listener.update([A]);
    expect(urlsOf(proxy)).toEqual([]);
  });

  it('is not heard after close', async () => {
    const provider = manualWatch([A]);
    const proxy = makeProxy({ discovery: { provider } });
    await proxy.ready();
    await proxy.close();
    const events = [record(proxy, 'targets-changed'), record(proxy, 'discovery-error')];
    provider.update([B]);
    provider.error(new Error('late'));
    expect(provider.calls[0].signal.aborted).toBe(true);
    expect(events).toEqual([[], []]);
  });
});

describe('registry.update', () => {
  it('keeps the watch and its list when the discovery settings are the same', async () => {
    const registry = makeRegistry();
    const provider = manualWatch([B]);
    const proxy = registry.register('a', { targets: [A], discovery: { provider } });
    await proxy.ready();
    await registry.update('a', { targets: [A], discovery: { provider }, timeout: 5 }).ready();
    expect(urlsOf(proxy)).toEqual([B]);
    expect(provider.calls.map(({ signal }) => signal.aborted)).toEqual([false]);
  });

  it("keeps the old source's list until the new one answers", async () => {
    const registry = makeRegistry();
    const [first, second] = [manualWatch([A]), manualWatch()];
    const proxy = registry.register('a', { discovery: { provider: first } });
    await proxy.ready();
    await registry.update('a', { discovery: { provider: second } }).ready();
    first.update([]);
    expect(urlsOf(proxy)).toEqual([A]);
    second.update([B]);
    expect(urlsOf(proxy)).toEqual([B]);
  });

  it.each([
    ['another source', (url) => ({ discovery: { provider: { discover: async () => [url] } } })],
    ['static targets', (url) => ({ targets: [url] })],
  ])('hands waiting requests and ready() over to %s', async (_, options) => {
    const target = await startTarget();
    const registry = makeRegistry();
    const proxy = registry.register('a', { discovery: { provider: manualWatch() } });
    const reply = send((await listen(proxy)).url);
    const ready = proxy.ready().then(() => urlsOf(proxy));
    await eventually(() => expect(proxy.status().inFlight).toBe(1));
    registry.update('a', options(target.url));
    expect((await reply).status).toBe(200);
    expect(await ready).toEqual([target.url]);
  });
});

it('takes its targets from setTargets with type manual', async () => {
  const target = await startTarget();
  const { url, proxy } = await startProxy({ discovery: { type: 'manual' } });
  await proxy.ready();
  expect((await send(url)).status).toBe(503);
  proxy.setTargets([target.url]);
  expect((await send(url)).status).toBe(200);
  expect(proxy.status().discovery).toMatchObject({ type: 'manual', state: 'ok' });
});

it('has type registry only in a registry', async () => {
  const discovery = { type: 'registry' } as const;
  expect(() => createServiceProxy({ serviceId: 'a', discovery })).toThrow(/discovery\.type: .*in a registry/);
  const proxy = makeRegistry().register('a', { discovery });
  await proxy.ready();
  expect(proxy.status().discovery).toMatchObject({ type: 'registry', state: 'ok' });
});

it('keeps the circuit and counts of targets that stay', async () => {
  const [good, failing] = [await startTarget(), await startTarget((_, res) => res.writeHead(500).end())];
  const provider = manualWatch([good.url, failing.url]);
  const circuitBreaker = { enabled: true, failureThreshold: 1 };
  const { url, proxy } = await startProxy({ discovery: { provider }, circuitBreaker });
  await sendMany(4, url);
  const before = proxy.status().targets;
  const changes = record(proxy, 'targets-changed');
  provider.update([failing.url, good.url]);
  provider.update([{ url: A, weight: 0 }, failing.url, good.url]);
  expect(before[failing.url]).toMatchObject({ circuit: 'open', failures: 1 });
  expect(proxy.status().targets).toMatchObject(before);
  expect(changes).toHaveLength(1);
  expect((await sendMany(3, url)).map(({ status }) => status)).toEqual([200, 200, 200]);
});

it('backs off further with each failure, also when a watch reports before it breaks', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const times = [];
  const watch = (_, listener) => {
    times.push(Date.now());
    listener.update([A]);
    throw new Error('broken');
  };
  makeProxy({ discovery: { provider: { watch } } });
  await vi.advanceTimersByTimeAsync(100_000);
  const gaps = times.slice(1).map((time, i) => time - times[i]);
  expect(gaps.length).toBeGreaterThan(10);
  gaps.forEach((gap, i) => {
    const ceiling = Math.min(250 * 2 ** i, 10_000);
    expect(gap).toBeGreaterThanOrEqual(ceiling / 2 - 1);
    expect(gap).toBeLessThanOrEqual(ceiling + 1);
  });
  expect(new Set(gaps.slice(6)).size).toBeGreaterThan(1);
});
