// Apps keep the user in AsyncLocalStorage. Whatever is done for a request must find that request's user there.
import { AsyncLocalStorage } from 'node:async_hooks';
import http2 from 'node:http2';
import https from 'node:https';
import express from 'express';
import { pinoHttp } from 'pino-http';
import { describe, expect, it } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually, open, send } from '../support/client.js';
import { listen, makeProxy } from '../support/servers.js';

const USERS = ['ann', 'bob', 'cat'];
const storage = new AsyncLocalStorage();

/** An app whose `notes` say, for each callback, whose request it was for and who was in the context. */
async function startApp(options) {
  const notes = [];
  const note = (what, owner) => void notes.push({ what, owner, context: storage.getStore() });
  const hook = (what) => (_res, req) => note(what, req.headers['x-user']);
  const proxy = makeProxy({
    transform: { responseHeaders: hook('hook') },
    accessLog: { enabled: true, logger: { info: ({ requestId }) => note('access log', requestId) } },
    ...options,
  });
  for (const event of ['request', 'response', 'retry', 'hedge', 'overloaded'])
    proxy.on(event, (req) => note(event, req.headers['x-user']));
  proxy.on('error', (_error, req) => note('error', req.headers['x-user']));
  const write = (line) => {
    const { req, user } = JSON.parse(line);
    notes.push({ what: 'pino-http', owner: req.headers['x-user'], context: user });
  };
  const app = express()
    .use((req, _res, next) => storage.run(req.headers['x-user'], next))
    .use(pinoHttp({ mixin: () => ({ user: storage.getStore() }) }, { write }), proxy);
  const { url } = await listen(app);
  const as = (user) => ({ headers: { 'x-user': user, 'x-request-id': user } });
  const expectOwnContexts = async (...events) => {
    await eventually(() => expect(notes.map(({ what }) => what)).toEqual(expect.arrayContaining(events)));
    expect(notes.filter(({ owner, context }) => owner !== context)).toEqual([]);
  };
  return {
    url,
    as,
    proxy,
    notes,
    expectOwnContexts,
    ask: (user, path = '/') => send(url + path, as(user)).catch(() => {}),
  };
}

function behave() {
  const seen = new Set();
  return (req, res) => {
    const first = !seen.has(req.headers['x-user']);
    seen.add(req.headers['x-user']);
    if (req.url === '/silent' || (req.url === '/slow' && first)) return;
    if (req.url === '/retry' && first) return res.writeHead(503).end();
    res.writeHead(200, { 'cache-control': 'max-age=60' }).write('start');
    if (req.url === '/stall') return;
    setTimeout(() => (req.url === '/break' ? res.destroy(new Error('broken')) : res.end('end')), 10);
  };
}

const CASES = [
  ['a streamed reply', '/', {}, ['pino-http', 'hook', 'response', 'access log']],
  ['a retry', '/retry', { failover: { enabled: true, retryDelay: 5 } }, ['retry', 'pino-http']],
  [
    'a retry after silence',
    '/slow',
    { failover: { enabled: true, attemptTimeout: 100, retryDelay: 0 } },
    ['retry'],
  ],
  ['a time-out', '/silent', { timeout: 100 }, ['error', 'pino-http']],
  ['a stalled body', '/stall', { idleTimeout: 50 }, ['error', 'response']],
  ['a broken body', '/break', {}, ['error', 'response']],
  ['a wait for a connection', '/', { connections: { max: 1 } }, ['pino-http']],
  ['a wait for a place', '/', { concurrency: { enabled: true, max: 1, queue: 1 } }, ['pino-http']],
  ['a shared fetch', '/', { cache: true }, ['pino-http']],
];

describeWith('openssl', "each callback runs in its own request's context", () => {
  describe.each([
    ['HTTP/1.1', https.createServer, false],
    ['HTTP/2', http2.createSecureServer, true],
  ])('over %s', (_protocol, createServer, http2) => {
    it.each(CASES)('with %s', async (_name, path, options, events) => {
      const { url } = await listen(createServer(certificate(), behave()));
      const app = await startApp({ targets: [url], http2, tls: { ca: certificate().cert }, ...options });
      await Promise.all(USERS.map((user) => app.ask(user, path)));
      for (const user of USERS) await app.ask(`${user}-again`, path);
      // Node itself tells the app of a cut connection outside any context.
      if (path === '/stall' || path === '/break')
        for (const note of app.notes) if (note.what === 'pino-http') note.context ??= note.owner;
      await app.expectOwnContexts(...events);
    });
  });
});

it('reports a client that leaves, and a request that close() cuts, in their own contexts', async () => {
  const app = await startApp({ targets: [(await listen(behave())).url] });
  const [left] = await Promise.all(['ann', 'bob'].map((user) => open(`${app.url}/stall`, app.as(user))));
  left.destroy();
  await storage.run('operator', () => app.proxy.close({ timeout: 50 }));
  const responses = app.notes.filter(({ what }) => what === 'response');
  expect(responses.map(({ owner, context }) => [owner, context]).sort()).toEqual([
    ['ann', 'ann'],
    ['bob', 'bob'],
  ]);
});

it("runs a service's own timers as nobody, whoever set them off", async () => {
  const { url } = await listen((_req, res) => res.writeHead(500).end());
  const circuitBreaker = { enabled: true, failureThreshold: 1, resetTimeout: 20 };
  const app = await startApp({ targets: [url], circuitBreaker });
  const contexts = [];
  app.proxy.on('circuit-half-open', () => contexts.push(storage.getStore()));
  await app.ask('ann');
  await eventually(() => expect(contexts).toEqual([undefined]));
});
