import { describe, expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { gate, record } from '../../support/servers.js';
import { brief, startCache, stopClock, times } from './setup.js';

/** A cache whose one entry, "old", went stale 10 seconds ago. Later requests are given to `later`. */
async function startStale(control, later, cache = {}, options = {}) {
  const travel = stopClock();
  let first = true;
  const answer = (req, res) => {
    res.setHeader('cache-control', `max-age=60, ${control}`);
    if (first) res.end('old');
    else later(req, res);
    first = false;
  };
  const started = await startCache(answer, cache, options);
  await started.get();
  travel(70);
  return { ...started, travel };
}

const fail = (req, res) => res.writeHead(503).end('down');

describe('stale-while-revalidate', () => {
  it.each([
    ['stale-while-revalidate=30', {}],
    ['s-maxage=60, stale-while-revalidate=30', {}],
    ['public', { staleWhileRevalidate: 30 }],
  ])('answers at once and refreshes once with %s %j', async (control, cache) => {
    const held = gate();
    const { look, seen } = await startStale(control, (req, res) => held.then(() => res.end('new')), cache);
    expect(await Promise.all(times(5, () => look()))).toEqual(times(5, () => 'STALE old'));
    held.open();
    await eventually(async () => expect(await look()).toBe('HIT new'));
    expect(seen).toHaveLength(2);
  });

  it.each(['must-revalidate', 'proxy-revalidate', 's-maxage=60', 'stale-while-revalidate=5'])(
    'gives way to %s',
    async (control) => {
      const { look } = await startStale(control, (req, res) => res.end('new'), { staleWhileRevalidate: 30 });
      expect(await look()).toBe('MISS new');
    },
  );

  it.each([{ method: 'HEAD' }, { headers: { range: 'bytes=0-0' } }])(
    'refreshes all of it for %j',
    async (more) => {
      const { get, seen } = await startStale('stale-while-revalidate=30', (req, res) => res.end('new'));
      await get('/', {}, more);
      await eventually(() => expect(seen).toHaveLength(2));
      expect([seen[1].method, seen[1].headers.range]).toEqual(['GET', undefined]);
    },
  );

  it('keeps the entry when a refresh fails', async () => {
    const { look, seen, proxy } = await startStale('stale-while-revalidate=30', (req) =>
      req.socket.destroy(),
    );
    const errors = record(proxy, 'error');
    await eventually(async () => {
      expect(await look()).toBe('STALE old');
      expect(seen.length).toBeGreaterThan(3);
    });
    expect(errors).toEqual([]);
  });

  it.each([
    ['before its headers', () => {}],
    ['in its body', (req, res) => res.write('x')],
  ])('ends a refresh that is stuck %s when the proxy closes', async (_, later) => {
    const { look, seen, proxy, target } = await startStale('stale-while-revalidate=30', later);
    await look();
    await eventually(() => expect(seen).toHaveLength(2));
    await proxy.close();
    await eventually(() => expect(target.sockets.size).toBe(0));
  });

  it('gives up a refresh whose body never ends', async () => {
    const closed = gate();
    const endless = (req, res) => res.on('close', closed.open).write('x');
    const { look } = await startStale('stale-while-revalidate=30', endless, {}, { timeout: 700 });
    expect(await look()).toBe('STALE old');
    await closed;
  });
});

describe('stale-if-error', () => {
  it.each([
    ['a 503', fail, 'fwd-status=503'],
    ['a reset', (req) => req.socket.destroy(), 'detail=upstream_broken'],
    ['a time-out', () => {}, 'detail=timeout'],
  ])('covers %s, and the response hook still runs', async (_, later, detail) => {
    const transform = { responseHeaders: async (res) => void (res.headers['x-hook'] = 'ran') };
    const { get, proxy } = await startStale('stale-if-error=30', later, {}, { timeout: 700, transform });
    const errors = record(proxy, 'error');
    const reply = await get();
    expect([reply.status, brief(reply), reply.headers['x-hook'], errors]).toEqual([
      200,
      'STALE old',
      'ran',
      [],
    ]);
    expect(reply.headers['cache-status']).toContain(detail);
  });

  it('covers an open circuit, ahead of its fallback, until the time is up', async () => {
    const circuitBreaker = { enabled: true, failureThreshold: 1, fallbackResponse: { body: 'sorry' } };
    const { get, look, seen, travel } = await startStale('', fail, { staleIfError: 30 }, { circuitBreaker });
    expect([await look(), await look(), seen.length]).toEqual(['STALE old', 'STALE old', 2]);
    travel(30);
    expect((await get()).text).toBe('sorry');
  });

  it('covers the loss of every target', async () => {
    const { get, proxy, target } = await startStale('', fail, { staleIfError: 30 });
    proxy.setTargets([{ url: target.url, weight: 0 }]);
    expect((await get()).headers['cache-status']).toContain('detail=no_target');
  });

  it('covers all who wait for one failing fetch', async () => {
    const held = gate();
    const { look, seen, inFlight } = await startStale('stale-if-error=30', (req, res) =>
      held.then(() => fail(req, res)),
    );
    const replies = times(5, () => look());
    await inFlight(5);
    held.open();
    expect([await Promise.all(replies), seen.length]).toEqual([times(5, () => 'STALE old'), 2]);
  });

  it.each([
    ['public', {}, 503],
    ['must-revalidate', { staleIfError: 30 }, 503],
    ['stale-if-error=30', {}, 404],
  ])('does not apply with %s %j to a %i', async (control, cache, status) => {
    const { get } = await startStale(control, (req, res) => res.writeHead(status).end(), cache);
    expect((await get()).status).toBe(status);
  });
});
