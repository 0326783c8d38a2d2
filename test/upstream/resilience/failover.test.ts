import { randomBytes } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { deadUrl, listen, record, startProxy } from '../../support/servers.js';
import { hangUp, startTargets, statuses, stayQuiet, tally, urls } from '../../support/targets.js';

async function pair(failover = {}, more = {}) {
  const [a, b] = await startTargets('a', 'b');
  return {
    a,
    b,
    ...(await startProxy({ targets: [a.url, b.url], failover: { enabled: true, ...failover }, ...more })),
  };
}

describe('what is sent again', () => {
  it('any request that was never sent, with its whole body', async () => {
    const { url, proxy, a, b } = await pair();
    const [retries, failovers] = [record(proxy, 'retry'), record(proxy, 'failover')];
    await a.stop();
    const body = randomBytes(3 << 20);
    expect((await send(url, { method: 'POST', body })).text).toBe('b');
    expect(b.seen[0].body.equals(body)).toBe(true);
    expect([retries[0][1], retries[0][2].error.code, failovers]).toEqual([
      1,
      'ECONNREFUSED',
      [[a.url, b.url]],
    ]);
  });

  const faults = {
    'hangs up': hangUp,
    'answers 503': (_req, res) => res.writeHead(503).end(),
    'is silent': stayQuiet,
  };
  describe.each([
    ['hangs up', 502],
    ['answers 503', 503],
    ['is silent', 504],
  ])('when the target %s', (fault, status) => {
    const settings = fault === 'is silent' ? { attemptTimeout: 700 } : {};

    it.each(['GET', 'PUT', 'DELETE'])('a %s', async (method) => {
      const { url, a, b } = await pair(settings);
      a.answer = faults[fault];
      const body = method === 'PUT' ? randomBytes(200_000) : Buffer.alloc(0);
      expect((await send(url, { method, body })).text).toBe('b');
      expect(b.seen[0].body.equals(body)).toBe(true);
    });

    it.each(['POST', 'PATCH'])('never a %s', async (method) => {
      const { url, a, b } = await pair(settings);
      a.answer = faults[fault];
      const reply = await send(url, { method, body: 'pay', headers: { 'idempotency-key': 'k' } });
      expect([reply.status, a.seen.length, b.seen.length]).toEqual([status, 1, 0]);
    });
  });

  it('a POST with an Idempotency-Key, if that is asked for', async () => {
    const { url, a } = await pair({ retryIdempotencyKey: true });
    a.status = 503;
    expect((await send(url, { method: 'POST', body: 'pay', headers: { 'idempotency-key': 'k' } })).text).toBe(
      'b',
    );
    expect(statuses(await sendMany(2, url, { method: 'POST', body: 'pay' }))).toEqual([200, 503]);
  });

  it.each([100, 300_000])('not a body of %i bytes past maxReplayBytes, which still arrives', async (size) => {
    const { url, a, b } = await pair({ maxReplayBytes: size - 1 });
    a.status = 503;
    expect((await send(url, { method: 'PUT', body: Buffer.alloc(size) })).status).toBe(503);
    expect([a.seen[0].body.length, b.seen.length]).toEqual([size, 0]);
  });

  it('an upload that was refused while it was still arriving', async () => {
    const [b] = await startTargets('b');
    const refusing = await listen((req, res) => req.once('data', () => res.writeHead(503).end()));
    const { url, proxy } = await startProxy({ targets: [refusing.url, b.url], failover: true });
    const body = new PassThrough();
    proxy.on('retry', () => body.end(' and the rest'));
    body.write('the start');
    expect((await send(url, { method: 'PUT', body })).text).toBe('b');
    expect(String(b.seen[0].body)).toBe('the start and the rest');
  });

  it('nothing once the client has had a byte, and no status outside retryOn', async () => {
    const { url, a, b } = await pair();
    a.answer = (req, res) => res.write('start', () => setTimeout(hangUp, 20, req));
    b.status = 500;
    await expect(send(url)).rejects.toThrow();
    expect((await send(url)).status).toBe(500);
    expect([a.seen.length, b.seen.length]).toEqual([1, 1]);
  });
});

describe('where it goes', () => {
  it('to untried targets, then backups, then round again; the last answer is relayed', async () => {
    const targets = await startTargets('a', 'b', 'spare');
    for (const target of targets) target.status = 503;
    const [a, b, spare] = urls(targets);
    const { url, proxy } = await startProxy({
      targets: [a, b],
      failover: { enabled: true, retries: 4, failoverTargets: [spare] },
    });
    const attempts = record(proxy, 'request');
    const reply = await send(url);
    expect(attempts.map(([, target]) => target)).toEqual([a, b, spare, a, b]);
    expect([reply.status, reply.text]).toEqual([503, 'b']);
  });

  it('straight to a backup while no primary is available', async () => {
    const [spare] = await startTargets('spare');
    const { url, proxy } = await startProxy({
      targets: [await deadUrl()],
      failover: { enabled: true, failoverTargets: [spare.url] },
      circuitBreaker: { enabled: true, failureThreshold: 1 },
    });
    expect(statuses(await sendMany(3, url))).toEqual([200, 200, 200]);
    expect(proxy.status().counters.retries).toBe(1);
  });

  it('relays the last answer when later attempts get none', async () => {
    const { url, a, b } = await pair({ retries: 1 });
    a.status = 503;
    await b.stop();
    expect(await send(url)).toMatchObject({ status: 503, text: 'a' });
  });
});

describe('when it goes', () => {
  const gaps = (proxy) => {
    const times = [];
    proxy.on('request', () => times.push(performance.now()));
    return () => times.slice(1).map((time, index) => time - times[index]);
  };

  it('after retryDelay', async () => {
    const { url, proxy, a } = await pair({ retryDelay: 150 });
    const waits = gaps(proxy);
    a.status = 503;
    await send(url);
    expect(waits()[0]).toBeGreaterThanOrEqual(150);
  });

  it('not to the same target before its Retry-After, and not at all if that is past the deadline', async () => {
    const [a] = await startTargets('a');
    const { url, proxy } = await startProxy({
      targets: [a.url],
      failover: { enabled: true, retries: 1 },
      timeout: 10_000,
    });
    const waits = gaps(proxy);
    a.answer = (req, res) => res.writeHead(503, { 'retry-after': req.url.slice(1) }).end();
    await send(`${url}/1`);
    expect(waits()[0]).toBeGreaterThanOrEqual(1000);
    expect((await send(`${url}/60`)).headers['retry-after']).toBe('60');
    expect(a.seen).toHaveLength(3);
  });

  it('within one timeout over all attempts', async () => {
    const { url, a, b } = await pair({ attemptTimeout: 300, retries: 50 }, { timeout: 500 });
    a.answer = b.answer = stayQuiet;
    expect((await send(url)).status).toBe(504);
    expect(a.seen.length + b.seen.length).toBeLessThanOrEqual(2);
  });

  it('not after the client has left', async () => {
    const { url, proxy, a, b } = await pair({ retryDelay: 5000 });
    a.status = 503;
    const leave = new AbortController();
    const reply = send(url, { signal: leave.signal }).catch(() => {});
    await eventually(() => expect(proxy.status().targets[a.url].failures).toBe(1));
    leave.abort();
    await reply;
    await eventually(() => expect(proxy.status().inFlight).toBe(0));
    expect(b.seen).toEqual([]);
  });
});

describe('the budget', () => {
  it('holds retries to their ratio when every target fails', async () => {
    const { url, proxy, a, b } = await pair({ budget: { ratio: 0.2, minPerSecond: 0 }, retryDelay: 0 });
    const denied = record(proxy, 'retry-denied');
    a.status = b.status = 503;
    expect(tally(statuses(await sendMany(50, url)))).toEqual({ 503: 50 });
    const { retries, retriesDenied } = proxy.status().counters;
    expect(retries).toBeGreaterThan(4);
    expect(retries).toBeLessThanOrEqual(10);
    expect([retriesDenied, denied.length]).toEqual([50, 50]);
  });

  it('charges nothing for requests that were never sent', async () => {
    const { url, a } = await pair({ budget: { ratio: 0, minPerSecond: 0 } });
    await a.stop();
    expect(tally(statuses(await sendMany(10, url)))).toEqual({ 200: 10 });
  });

  it('covers all the requests that a dying target takes with it', async () => {
    const { url, a } = await pair({ budget: { minPerSecond: 0 } });
    a.answer = stayQuiet;
    const replies = Array.from({ length: 80 }, () => send(url));
    await eventually(() => expect(a.seen).toHaveLength(40));
    await a.stop();
    expect(tally(statuses(await Promise.all(replies)))).toEqual({ 200: 80 });
  });
});
