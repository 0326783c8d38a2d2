import { createServiceProxy, metrics } from 'breakwater';
import { describe, expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { record } from '../../support/servers.js';
import { counting, httpDate, startCache, stopClock } from './setup.js';

describe('lifetimes', () => {
  it('keeps a reply that states none for ttl, and says what happened', async () => {
    const travel = stopClock();
    const { get, look, proxy, serviceId } = await startCache({ 'cache-status': 'origin; hit' });
    const responses = record(proxy, 'response');
    expect((await get()).headers).toMatchObject({
      'x-cache': 'MISS',
      'cache-status': 'origin; hit, breakwater; fwd=uri-miss; stored',
    });
    travel(59);
    expect((await get()).headers).toMatchObject({
      'x-cache': 'HIT',
      age: '59',
      'cache-status': 'origin; hit, breakwater; hit; ttl=1',
    });
    travel(1);
    expect(await look()).toBe('MISS 2');
    await eventually(() => expect(responses).toHaveLength(3));
    expect(responses.map(([, { cache, attempts }]) => `${cache} ${attempts}`)).toEqual([
      'MISS 1',
      'HIT 0',
      'MISS 1',
    ]);
    expect(metrics.get(serviceId)).toMatchObject({ cacheHits: 1, cacheMisses: 2 });
  });

  it.each([
    ['max-age', () => ({ 'cache-control': 'max-age=100' }), 100],
    ['s-maxage over max-age', () => ({ 'cache-control': 'max-age=100, S-MaxAge="5"' }), 5],
    ['Expires', () => ({ date: httpDate(), expires: httpDate(200) }), 200],
    ['Age', () => ({ 'cache-control': 'max-age=100', age: '90' }), 10],
    ['the first of several Ages', () => ({ 'cache-control': 'max-age=100', age: '90, 0' }), 10],
    ['max-age alone if Age is not valid', () => ({ 'cache-control': 'max-age=100', age: 'old' }), 100],
    ['an old Date', () => ({ 'cache-control': 'max-age=100', date: httpDate(-80) }), 20],
  ])('follows %s', async (_, headers, lifetime) => {
    const travel = stopClock();
    const { look } = await startCache(headers());
    await look();
    travel(lifetime - 3);
    expect(await look()).toBe('HIT 1');
    travel(3);
    expect(await look()).toBe('MISS 2');
  });

  it.each([
    { 'cache-control': 'no-store, max-age=60' },
    { 'cache-control': 'Private, max-age=60' },
    { 'cache-control': 'private="x-user", max-age=60' },
    { 'cache-control': 'no-cache' },
    { 'cache-control': 'max-age=0' },
    { 'cache-control': 'max-age=soon' },
    { expires: '3000' },
    { pragma: 'no-cache' },
    { vary: 'accept, *' },
    { 'content-type': 'text/event-stream', 'cache-control': 'max-age=60' },
  ])('does not reuse a reply with %j', async (headers) => {
    const { look, proxy } = await startCache(headers);
    expect([await look(), await look()]).toEqual(['MISS 1', 'MISS 2']);
    expect(proxy.status().cache).toEqual({ entries: 0, bytes: 0 });
  });

  it('never guesses with ttl 0', async () => {
    const { look } = await startCache(
      { 'last-modified': httpDate(-1e6) },
      { ttl: 0, staleWhileRevalidate: 60 },
    );
    expect([await look(), await look()]).toEqual(['MISS 1', 'MISS 2']);
  });

  it.each([
    [301, {}, 'HIT 1'],
    [302, {}, 'MISS 2'],
    [404, {}, 'MISS 2'],
    [500, {}, 'MISS 2'],
    [404, { 'cache-control': 'max-age=60' }, 'HIT 1'],
    [429, { 'cache-control': 'max-age=60' }, 'MISS 2'],
    [206, { 'cache-control': 'max-age=60' }, 'MISS 2'],
    [599, { 'cache-control': 'max-age=60, must-understand' }, 'MISS 2'],
    [200, { 'cache-control': 'max-age=60, must-understand, no-store' }, 'HIT 1'],
  ])('a second request for a %i with %j is %s', async (status, headers, expected) => {
    const { look } = await startCache(counting(headers, status));
    await look();
    expect(await look()).toBe(expected);
  });

  it.each([
    [{ 'cache-control': 'no-cache' }, 10, 'MISS 2'],
    [{ pragma: 'no-cache' }, 10, 'MISS 2'],
    [{ 'cache-control': 'no-store' }, 10, 'MISS 2'],
    [{ 'cache-control': 'max-age=0' }, 0, 'MISS 2'],
    [{ 'cache-control': 'max-age=20' }, 10, 'HIT 1'],
    [{ 'cache-control': 'min-fresh=55' }, 10, 'MISS 2'],
    [{ 'cache-control': 'max-stale=20' }, 70, 'STALE 1'],
    [{ 'cache-control': 'max-stale=5' }, 70, 'MISS 2'],
    [{ 'cache-control': 'only-if-cached' }, 10, 'HIT 1'],
  ])('a request with %j after %i s is %s', async (headers, seconds, expected) => {
    const travel = stopClock();
    const { look } = await startCache({});
    await look();
    travel(seconds);
    expect(await look('/', headers)).toBe(expected);
  });

  it('answers only-if-cached with 504 without asking the target', async () => {
    const { get, seen } = await startCache({});
    expect((await get('/', { 'cache-control': 'only-if-cached' })).status).toBe(504);
    expect(seen).toEqual([]);
  });
});

describe('options', () => {
  it.each([
    [{ ttl: -1 }, /cache\.ttl: got -1; expected a number of seconds/],
    [{ methods: ['GET', 'DELETE'] }, /cache\.methods\[1\]: got "DELETE"; expected "GET", "HEAD" or "POST"/],
    [{ methods: [] }, /cache\.methods.*a list with "GET" or "POST"/],
    [{ store: 'redis://127.0.0.1' }, /cache\.store.*redisStore\(url\)/],
    [{ maxsize: 5 }, /did you mean "maxSize"/],
  ])('refuses %j', (cache, message) => {
    const options = { serviceId: 'bad', targets: ['http://127.0.0.1:1'], cache: { enabled: true, ...cache } };
    expect(() => createServiceProxy(options as never)).toThrow(message);
  });

  it('takes ttl as text', async () => {
    const travel = stopClock();
    const { look } = await startCache({}, { ttl: '5m' });
    await look();
    travel(299);
    expect(await look()).toBe('HIT 1');
  });
});
