import { randomUUID } from 'node:crypto';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { listen, record, startProxy } from '../../support/servers.js';
import { hangUp, startTargets, statuses, stayQuiet, tally, texts, urls } from '../../support/targets.js';

async function resilient(more = {}, names = 'abc') {
  const targets = await startTargets(...names);
  const started = await startProxy({ targets: urls(targets), resilience: true, ...more });
  const answer = (handler) =>
    targets.forEach((target) => (target.answer = (req, res) => handler(req, res, target)));
  const arrivals = (text) =>
    targets.flatMap(({ seen }) => seen).filter(({ url }) => url.includes(text)).length;
  return { ...started, targets, a: targets[0], b: targets[1], answer, arrivals };
}
const inOrder = { loadBalancing: { strategy: (offered) => offered[0] } };
const eager = { hedging: { delay: 5, ratio: 1 } };

describe('a link that works once', () => {
  async function links(more = {}) {
    const service = await resilient({ ...eager, ...more });
    let spent = false;
    const refuseWith = (status) =>
      service.answer((_req, res) => {
        if (spent) return res.writeHead(status).end('spent');
        spent = true;
        setTimeout(() => res.writeHead(302).end('welcome'), 100);
      });
    refuseWith(400);
    return { ...service, refuseWith };
  }

  it.each([
    '/x?code=x',
    '/x?a=1&reset_password_token=x',
    '/x?SAMLart=x',
    `/verify-email/${randomUUID()}`,
    '/l/Zk3vQ9pXw1LmT7bRa2YcHg',
    `/l/${'0f'.repeat(16)}`,
    '/events?wait=30',
    '/queue/poll',
  ])('is sent once: %s', async (path) => {
    const { url, arrivals } = await links();
    expect([(await send(url + path)).text, arrivals('/')]).toEqual(['welcome', 1]);
  });

  it.each([302, 400, 404, 410, 429, 500])(
    "is not lost to a hedge's %i when nothing marks it",
    async (status) => {
      const { url, refuseWith } = await links();
      refuseWith(status);
      expect((await send(`${url}/l/7`)).text).toBe('welcome');
    },
  );

  it.each([() => true, () => JSON.parse('')])(
    'is sent once if hedging.skip says so, or throws',
    async (skip) => {
      const { url, arrivals } = await links({ hedging: { ...eager.hedging, skip } });
      expect([(await send(`${url}/l/7`)).text, arrivals('/')]).toEqual(['welcome', 1]);
    },
  );

  it('is retried only if it was never sent', async () => {
    const { url, a, b } = await resilient(inOrder);
    a.status = 504;
    expect([(await send(`${url}/x?code=1`)).status, b.seen.length]).toEqual([504, 0]);
    await a.stop();
    expect((await send(`${url}/x?code=2`)).text).toBe('b');
  });
});

describe('the answer of a retry', () => {
  it.each([
    ['GET', 503, 500, 503],
    ['GET', 503, 502, 503],
    ['GET', 504, 410, 504],
    ['DELETE', 504, 404, 504],
    ['GET', 504, 404, 404],
    ['GET', 503, 401, 401],
    ['PUT', 502, 204, 204],
  ])('%s: %i and then %i gives %i', async (method, first, second, status) => {
    const { url, a, b } = await resilient({ ...inOrder, hedging: false, failover: { retries: 1 } }, 'ab');
    [a.status, b.status] = [first, second];
    expect((await send(url, { method })).status).toBe(status);
  });

  it.each([
    ['DELETE', 404, 502],
    ['PUT', 412, 502],
    ['PUT', 204, 204],
    ['GET', 401, 401],
  ])('%s: a reset and then %i gives %i', async (method, second, status) => {
    const { url, a, b } = await resilient({ ...inOrder, hedging: false }, 'ab');
    [a.answer, b.status] = [hangUp, second];
    expect((await send(url, { method })).status).toBe(status);
  });

  it('is relayed when the write before it reached no target', async () => {
    const { url, a, b } = await resilient(inOrder, 'ab');
    await a.stop();
    b.status = 404;
    expect((await send(url, { method: 'DELETE' })).status).toBe(404);
  });

  it('is not asked of a booting target, unless nothing else answers', async () => {
    const [a, booting] = await startTargets('a', 'booting');
    a.answer = (req, res) => res.writeHead(req.url === '/busy' ? 503 : 200).end();
    booting.status = 404;
    const health = { enabled: true, interval: '24h' };
    const { url, proxy } = await startProxy({ targets: [a.url], resilience: true, health });
    proxy.setTargets(urls([a, booting]));
    expect((await send(`${url}/busy`)).status).toBe(503);
    await a.stop();
    expect((await send(url)).text).toBe('booting');
  });

  it('is not waited for past the timeout when there is an earlier one', async () => {
    const { url, a, b } = await resilient({ ...inOrder, timeout: 600 }, 'ab');
    a.status = 503;
    b.answer = stayQuiet;
    expect(await send(url)).toMatchObject({ status: 503, text: 'a' });
  });

  it('is not waited for through a long Retry-After', async () => {
    const { url, answer, arrivals } = await resilient({ hedging: false }, 'ab');
    answer((_req, res) => res.writeHead(503, { 'retry-after': '14' }).end());
    expect([(await send(url)).headers['retry-after'], arrivals('/')]).toEqual(['14', 2]);
  });
});

describe('a slow route', () => {
  const word = (index) => [...String(index)].map((digit) => 'abcdefghij'[digit]).join('');

  it.each([
    ['ids', (index) => index],
    ['UUIDs', () => randomUUID()],
    ['slugs', (index) => `notes-on-${word(index)}`],
    ['names', word],
  ])('with %s is learnt, and a frozen target is still hidden on a new route', async (_, value) => {
    const { url, answer, arrivals, targets } = await resilient({
      hedging: { ratio: 1 },
      loadBalancing: { strategy: 'round-robin' },
    });
    answer((req, res) => setTimeout(() => res.end(), req.url.endsWith('/pdf') ? 300 : 0));
    let next = 0;
    const slow = () =>
      Promise.all(Array.from({ length: 10 }, () => send(`${url}/docs/${value(next++)}/pdf`)));
    while (next < 200) await send(`${url}/docs/${value(next++)}/title`);
    await slow();
    const before = arrivals('/pdf');
    await slow();
    expect(arrivals('/pdf') - before).toBeLessThanOrEqual(12);
    targets[0].answer = stayQuiet;
    expect(statuses(await sendMany(3, `${url}/unseen`))).toEqual([200, 200, 200]);
  });

  it('does not eject the target of a client that keeps calling it', async () => {
    const { url, proxy, answer } = await resilient({
      loadBalancing: { sticky: true, strategy: 'round-robin' },
    });
    answer((req, res) => setTimeout(() => res.end(), req.url === '/export' ? 400 : 0));
    const cookie = (await sendMany(30, url))[0].headers['set-cookie'][0].split(';')[0];
    await Promise.all(Array.from({ length: 15 }, () => send(`${url}/export`, { headers: { cookie } })));
    expect(proxy.status().counters.ejections).toBe(0);
  });
});

describe('a broken route', () => {
  const unavailable = (_req, res) => res.writeHead(503).end();

  it.each([
    ['one URL that resets', () => '/items/13', hangUp],
    ['a route that resets', (index) => `/reports/${index}`, hangUp],
    ['a route that answers 503', (index) => `/reports/${index}`, unavailable],
    [
      'a route that cuts its body',
      (index) => `/reports/${index}`,
      (req, res) => res.write('a', () => hangUp(req)),
    ],
  ])('takes no target out: %s', async (_, path, fail) => {
    const { url, proxy, answer } = await resilient({ hedging: false });
    answer((req, res) => (req.url === '/items/1' ? res.end() : fail(req, res)));
    await sendMany(12, `${url}/items/1`);
    for (let index = 0; index < 25; index++) await send(url + path(index)).catch(() => {});
    expect(proxy.status()).toMatchObject({ status: 'up', counters: { circuitOpens: 0, ejections: 0 } });
    expect(proxy.status().counters.retries).toBeLessThan(path(0) === path(1) ? 76 : 6);
  });

  it('leaves the service down no longer than until something is served', async () => {
    const { url, proxy, answer } = await resilient();
    answer((req, res) => (req.url === '/bad' ? hangUp(req) : res.end()));
    await sendMany(8, `${url}/bad`);
    expect((await send(url)).status).toBe(200);
    expect(proxy.status().status).not.toBe('down');
  });

  it('is not mistaken for an outage of every route', async () => {
    const { url, proxy, answer } = await resilient({ circuitBreaker: { resetTimeout: '1m' } });
    await sendMany(12, `${url}/rare`);
    answer(unavailable);
    for (let index = 0; index < 60; index++) await send(`${url}/${'abcdef'[index % 6]}/${index}`);
    expect(proxy.status().status).toBe('down');
  });
});

describe('a session', () => {
  async function pinned() {
    const service = await resilient({ loadBalancing: { sticky: true } });
    const first = await send(service.url);
    const session = { headers: { cookie: first.headers['set-cookie'][0].split(';')[0] } };
    return { ...service, session, home: first.text };
  }

  it.each(['GET', 'POST'])('stays through a route that fails a %s everywhere', async (method) => {
    const { url, answer, session, home } = await pinned();
    answer((req, res, { name }) => res.writeHead(req.url === '/bad' ? 503 : 200).end(name));
    const failed = [...(await sendMany(12, `${url}/bad`, { ...session, method })), await send(`${url}/bad`)];
    expect(failed.filter(({ headers }) => headers['set-cookie'])).toEqual([]);
    expect(tally(texts(await sendMany(5, url, session)))).toEqual({ [home]: 5 });
  });

  it.each([
    [200, {}, 200],
    [401, {}, 503],
    [302, { location: '/login' }, 503],
    [200, { 'set-cookie': 'session=new' }, 503],
  ])("outlasts one 503 and a stranger's %i %j", async (status, headers, expected) => {
    const { url, answer, session, home } = await pinned();
    answer((_req, res, { name }) =>
      (name === home ? res.writeHead(503) : res.writeHead(status, headers)).end(),
    );
    const reply = await send(url, session);
    expect([reply.status, reply.headers['set-cookie']]).toEqual([expected, undefined]);
  });

  it.each([
    { sticky: true, strategy: 'round-robin' },
    { strategy: 'consistent-hash', hashKey: (req) => req.headers['x-user'] },
  ])(
    'stays on a target that is ejected as slow, until that stops answering: $strategy',
    async (loadBalancing) => {
      const { url, proxy, targets } = await resilient({
        loadBalancing,
        hedging: { delay: 30, ratio: 1 },
        outlierDetection: { ejectionTime: '1m' },
      });
      const first = await send(url, { headers: { 'x-user': 'ann' } });
      const session = {
        headers: { 'x-user': 'ann', cookie: first.headers['set-cookie']?.[0].split(';')[0] ?? '' },
      };
      const home = targets.find(({ name }) => name === first.text);
      home.delay = 200;
      for (let sent = 0; sent < 600 && !proxy.status().targets[home.url].ejected; sent++) await send(url);
      expect([proxy.status().targets[home.url].ejected, (await send(url, session)).text]).toEqual([
        true,
        home.name,
      ]);
      home.answer = stayQuiet;
      await eventually(async () =>
        expect((await send(url, { ...session, signal: AbortSignal.timeout(400) })).text).not.toBe(home.name),
      );
    },
  );

  it.each(['a long poll', 'a request that the client drops', 'one 503'])(
    'stays on a target that is ejected as slow through %s',
    async (event) => {
      const { url, proxy, targets } = await resilient({
        loadBalancing: { sticky: true, strategy: 'round-robin' },
        outlierDetection: { ejectionTime: '1m' },
      });
      const first = await send(url);
      const session = { headers: { cookie: first.headers['set-cookie'][0].split(';')[0] } };
      const home = targets.find(({ name }) => name === first.text);
      home.delay = 200;
      for (let sent = 0; sent < 600 && !proxy.status().targets[home.url].ejected; sent++) await send(url);
      home.answer = (req, res) =>
        req.url.startsWith('/held') || res.writeHead(req.url === '/busy' ? 503 : 200).end(home.name);
      if (event === 'one 503') {
        expect((await send(`${url}/busy`, session)).headers['set-cookie']).toBeUndefined();
      } else {
        const [path, patience] = event === 'a long poll' ? ['/held?transport=polling', 1500] : ['/held', 100];
        send(url + path, { ...session, signal: AbortSignal.timeout(patience) }).catch(() => {});
        await sleep(1200);
      }
      expect([proxy.status().targets[home.url].ejected, (await send(url, session)).text]).toEqual([
        true,
        home.name,
      ]);
    },
  );

  it('is not hedged away from the target of its hash key', async () => {
    const loadBalancing = { strategy: 'consistent-hash', hashKey: (req) => req.headers['x-user'] };
    const { url, targets, arrivals } = await resilient({ ...eager, loadBalancing });
    for (const target of targets) target.delay = 200;
    await Promise.all([send(`${url}/keyed`, { headers: { 'x-user': 'ann' } }), send(`${url}/free`)]);
    expect([arrivals('/keyed'), arrivals('/free')]).toEqual([1, 2]);
  });

  it('of socket.io keeps polling its own server', async () => {
    const servers = await Promise.all(
      [1, 2, 3].map(() => {
        const server = http.createServer();
        const sockets = new Server(server);
        sockets.on('connection', (socket) => socket.on('echo', (n, reply) => reply(n)));
        onTestFinished(() => void sockets.engine.close());
        return listen(server);
      }),
    );
    const loadBalancing = { strategy: 'consistent-hash' };
    const { url, proxy } = await startProxy({
      targets: urls(servers),
      resilience: true,
      loadBalancing,
      ...eager,
    });
    const client = io(url, { transports: ['polling'], reconnection: false });
    onTestFinished(() => void client.close());
    const disconnects = record(client, 'disconnect');
    for (const round of [1, 2, 3]) {
      expect(await client.timeout(5000).emitWithAck('echo', round)).toBe(round);
      await sleep(50);
    }
    expect([disconnects, proxy.status().counters.hedges]).toEqual([[], 0]);
  });
});
