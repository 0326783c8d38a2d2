import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { listen, record, startProxy } from '../../support/servers.js';
import { stayQuiet, tally, texts, urls } from '../../support/targets.js';
import { eager, resilient } from './support.js';

describe('a session', () => {
  async function pinned() {
    const service = await resilient({ loadBalancing: { sticky: true } });
    const first = await send(service.url);
    const session = { headers: { cookie: first.headers['set-cookie'][0].split(';')[0] } };
    return { ...service, session, home: first.text };
  }

  it.each(['GET', 'POST'])('stays through a path group that fails a %s everywhere', async (method) => {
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

  // The cases run side by side, since they mostly wait.
  it('stays on a target that is ejected as slow through a long poll, a dropped request or one 503', () =>
    Promise.all(
      ['a long poll', 'a request that the client drops', 'one 503'].map(async (event) => {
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
          const [path, patience] =
            event === 'a long poll' ? ['/held?transport=polling', 1500] : ['/held', 100];
          send(url + path, { ...session, signal: AbortSignal.timeout(patience) }).catch(() => {});
          await sleep(1200);
        }
        expect([proxy.status().targets[home.url].ejected, (await send(url, session)).text], event).toEqual([
          true,
          home.name,
        ]);
      }),
    ));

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
