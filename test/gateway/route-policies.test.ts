import { createGateway } from 'breakwater';
import { expect, it } from 'vitest';
import { eventually, send, sendRaw } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';
import { bearer, SECRET, sign } from '../support/tokens.js';

const jwt = { secret: SECRET, forwardClaims: { sub: 'X-User' } };
const route = (path, more = {}) => ({ path, service: 'api', stripPrefix: false, ...more });
const admin = route('/api/admin', { auth: { jwt } });

async function start(routes, api = {}, copy = {}) {
  const target = await startTarget((req, res) =>
    res.setHeader('cache-control', 'public, max-age=60').end(req.headers['x-tenant'] ?? 'ok'),
  );
  const config = (list) => ({
    services: { api: { targets: [target.url], ...api }, copy: { targets: [target.url], ...copy } },
    routes: [...list, { path: '/batch', batch: { services: ['api'] } }],
  });
  const { url, port, reload } = await startGateway(config(routes));
  const get = (path, options?) => send(url, { path, ...options });
  const batch = async (path, { headers = {} } = {}) => {
    const body = JSON.stringify({ script: { $exec: 'api', $args: { method: 'get', path } } });
    return (
      await get('/batch', {
        method: 'POST',
        headers: { ...headers, 'content-type': 'application/json' },
        body,
      })
    ).json();
  };
  const status = async (path, options?) => (await get(path, options)).status;
  return { get, status, batch, port, seen: target.seen, reload: (list) => reload(config(list)) };
}

it.each([
  ['/api/admin', 401],
  ['/api/%61dmin', 401],
  ['/api/ADMIN/x', 400],
  ['/api/%41dmin', 400],
  ['/api/adm%C4%B1n', 400],
  ['/api//Admin', 400],
  ['/api/Admin;a=1/x', 400],
  ['/api%2FAdmin', 400],
  ['/api/x/../admin', 400],
  ['/api/Administrators', 200],
  ['/api/Users/A%2Fb', 200],
])('answers %s with %i, directly and in a batch', async (path, expected) => {
  const { status, batch, seen } = await start([route('/'), admin]);
  expect(await status(path)).toBe(expected);
  expect((await batch(path)).statusCode === 200).toBe(expected === 200);
  expect(seen.length).toBe(expected === 200 ? 2 : 0);
});

it('keeps a public route from standing in for a private one', async () => {
  const routes = [route('/'), route('/users/me'), route('/users/:id', { exact: true, auth: false })];
  const { status } = await start(routes, { auth: { jwt } });
  const paths = ['/users/Ann', '/users/me', '/users/ME', '/users/7%2Fsecrets'];
  expect(await Promise.all(paths.map((path) => status(path)))).toEqual([200, 401, 400, 400]);
});

it('leaves letter case alone where no route has guards', async () => {
  const { status } = await start([route('/'), route('/slow', { timeout: '1m' })]);
  expect(await status('/SLOW')).toBe(200);
});

it('holds a guard for upgrades, cache hits, batches and byName', async () => {
  const { status, batch, port, seen } = await start([route('/api'), admin, { path: '/s', byName: 'all' }], {
    cache: true,
  });
  const token = bearer(await sign({ sub: 'ann' }));
  expect([await status('/api/admin', token), (await batch('/api/admin', token)).statusCode]).toEqual([
    200, 200,
  ]);
  const before = seen.length;
  expect([await status('/api/admin'), (await batch('/api/admin')).statusCode]).toEqual([401, 401]);
  expect(await status('/s/api/api/admin')).toBe(404);
  const upgrade = 'GET /api/admin HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
  expect(String(await sendRaw(port, upgrade))).toMatch(/^HTTP\/1.1 401/);
  expect(seen.length).toBe(before);
  expect(await status('/s/copy/x')).toBe(200);
});

it('mirrors only what a guard let in, and never a forged claim', async () => {
  const routes = [
    route('/open', { auth: false, mirror: 'copy' }),
    route('/shut', { auth: { apiKeys: ['a-key-of-16-bytes'] }, mirror: 'copy' }),
  ];
  const { status, seen } = await start(
    routes,
    { auth: { jwt } },
    { auth: { jwt: { ...jwt, forwardClaims: { sub: 'X-Copy' } } } },
  );
  expect(await status('/shut')).toBe(401);
  expect(await status('/open', { headers: { 'x-user': 'root', 'x-copy': 'root' } })).toBe(200);
  await eventually(() => expect(seen.length).toBe(2));
  expect(seen.map(({ url, headers }) => [url, headers['x-user']])).toEqual([
    ['/open', undefined],
    ['/open', undefined],
  ]);
  expect(seen[1].headers['x-copy']).toBeUndefined();
});

it('keeps apart the entries of routes that send different requests, and a write ends them all', async () => {
  const tenant = (name) =>
    route('/a', { headers: { 'x-as': name }, requestHeaders: { set: { 'x-tenant': name } } });
  const { get, seen } = await start([tenant('one'), tenant('two'), route('/a', { cache: false })], {
    cache: true,
  });
  const read = async () => [
    (await get('/a', { headers: { 'x-as': 'one' } })).text,
    (await get('/a', { headers: { 'x-as': 'two' } })).text,
  ];
  expect([...(await read()), ...(await read()), seen.length]).toEqual(['one', 'two', 'one', 'two', 2]);
  await get('/a', { method: 'PUT' });
  await read();
  expect(seen.length).toBe(5);
});

it("keeps a route's counts across a reload, and drops them with the route", async () => {
  const limited = (max) => route('/a', { rateLimit: { max } });
  const { status, batch, reload } = await start([limited(1)]);
  expect([await status('/a'), (await batch('/a')).statusCode]).toEqual([200, 429]);
  await reload([route('/b', { rateLimit: { max: 1 } }), limited(2)]);
  expect([await status('/a'), await status('/a'), await status('/b')]).toEqual([200, 429, 200]);
  await reload([route('/a')]);
  await reload([limited(1)]);
  expect(await status('/a')).toBe(200);
});

it('counts each route under its own key in a store', async () => {
  const keys = new Set();
  const store = { hit: async (key) => (keys.add(key), { allowed: true, count: 1, resetMs: 1 }) };
  const routes = [route('/'), route('/same', { timeout: 9000 }), route('/own', { rateLimit: { max: 1 } })];
  const { status } = await start(routes, { rateLimit: { enabled: true, store } });
  for (const path of ['/', '/same', '/own']) await status(path);
  expect([...keys]).toEqual([expect.stringMatching(/^"api":/), expect.stringMatching(/^"api"@[\w-]{16}:/)]);
});

it.each([
  { static: '.' },
  { respond: { status: 200 } },
  { redirect: { to: '/x' } },
  { batch: { services: ['api'] } },
  { byName: 'all' },
])('refuses a guard beside %j', (destination) => {
  const config = {
    services: { api: { targets: ['http://127.0.0.1:1'] } },
    routes: [{ ...destination, auth: { jwt } }],
  };
  expect(() => createGateway(config)).toThrow(/routes\[0\]\.auth.*needs "service" or "split"/);
});
