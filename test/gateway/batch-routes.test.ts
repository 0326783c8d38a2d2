import { expect, it } from 'vitest';
import { eventually, send } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

/** `call` gives the result of one call to `users` in a batch. */
async function start(routes, users = {}, batch = {}) {
  const target = await startTarget((req, res) => res.setHeader('x-inside', 'yes').end('ok'));
  const gateway = await startGateway({
    services: { users: { targets: [target.url], ...users }, other: { targets: [target.url] } },
    routes: [...routes, { path: '/batch', batch: { services: ['users'], ...batch } }],
  });
  const call = async (line, headers = {}, args = {}) => {
    const [method, path] = line.split(' ');
    const { text } = await send(`${gateway.url}/batch`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ script: { $exec: 'users', $args: { method, path, ...args } } }),
    });
    return JSON.parse(text);
  };
  return { call, seen: target.seen };
}

const users = (more = {}) => ({ path: '/users', service: 'users', ...more });
const deny = (req, res, next) => next({ status: 401 });
const shadow = { path: '/users/admin', service: 'other' };
const rewrite = { pathRewrite: { '^/users': '/v1' } };

// The last is the URL that the target gets, or the status of a call that does not reach it.
it.each([
  ['no route', [], {}, 'DELETE /7', '/7'],
  ['its method', [users({ methods: ['GET'] })], {}, 'GET /7?a=1', '/7?a=1'],
  ['another method', [users({ methods: ['GET'] })], {}, 'DELETE /7', 403],
  [
    'a second route',
    [users({ methods: ['GET'] }), users({ path: '/w', methods: ['PUT'] })],
    {},
    'PUT /7',
    '/7',
  ],
  ['a kept prefix', [users({ stripPrefix: false })], {}, 'GET /users/7', '/users/7'],
  ['outside a kept prefix', [users({ stripPrefix: false })], {}, 'GET /admin', 403],
  ['a prefix that the service keeps', [users()], { stripPrefix: false }, 'GET /users/7', '/users/7'],
  ['outside that prefix', [users()], { stripPrefix: false }, 'GET /admin', 403],
  ["another route's path below it", [users(), shadow], { stripPrefix: false }, 'GET /users/admin', 403],
  ['a dot segment', [users({ stripPrefix: false })], {}, 'GET /users/../admin', 400],
  ['an exact path', [users({ exact: true })], {}, 'GET /', '/'],
  ['below an exact path', [users({ exact: true })], {}, 'GET /7', 403],
  ["another route's path", [users(), shadow], {}, 'GET /admin/x', 403],
  ['that path, encoded', [users(), shadow], {}, 'GET /%61dmin', 403],
  ['that path, ambiguous', [users(), shadow], {}, 'GET //admin', 403],
  ['a split', [{ path: '/s', split: { users: 1, other: 9 } }], {}, 'GET /7', '/7'],
  ['a weight of 0', [{ path: '/s', split: { users: 0, other: 1 } }], {}, 'GET /7', 403],
  ['byName', [{ path: '/n', byName: 'all', methods: ['GET'] }], {}, 'GET /7', '/7'],
  ['byName and another method', [{ path: '/n', byName: 'all', methods: ['GET'] }], {}, 'PUT /7', 403],
  ['byName and middleware', [{ byName: 'all', middleware: [deny] }], {}, 'GET /7', 401],
  ["byName and another's name", [{ byName: 'all' }], rewrite, 'GET /other/7', '/v1/other/7'],
  ['middleware', [users({ middleware: [deny] })], {}, 'GET /7', 401],
  ['an open route too', [users({ middleware: [deny] }), users({ path: '/open' })], {}, 'GET /7', '/7'],
  ['a rewrite', [users()], rewrite, 'GET /admin', '/v1/admin'],
  ['a rewrite and the whole path', [users()], rewrite, 'GET /users/7', '/v1/7'],
  ['an unread parameter', [users({ path: '/:v/users' })], {}, 'GET /7', '/7'],
  [
    'a read parameter',
    [users({ path: '/t/:id', requestHeaders: { set: { 'x-t': '{id}' } } })],
    {},
    'GET /7',
    403,
  ],
])('holds a call to the routes: %s', async (_, routes, options, line, outcome) => {
  const { call, seen } = await start(routes, options);
  const { statusCode } = await call(line);
  expect([statusCode, seen.map(({ url }) => url)]).toEqual(
    typeof outcome === 'string' ? [200, [outcome]] : [outcome, []],
  );
});

it("matches the client's host and headers", async () => {
  const { call } = await start([users({ host: 'inside.test', headers: { 'x-team': 'a' } })]);
  const status = async (...args) => (await call('GET /', ...args)).statusCode;
  expect(await status({ host: 'inside.test', 'x-team': 'a' })).toBe(200);
  expect(await status({ host: 'inside.test' })).toBe(403);
  expect(await status({ 'x-team': 'a' }, { headers: { host: 'inside.test' } })).toBe(403);
});

it("applies the route's header rules", async () => {
  const requestHeaders = { set: { 'x-role': 'guest' }, remove: ['x-admin'] };
  const { call, seen } = await start([users({ requestHeaders, responseHeaders: { remove: ['x-inside'] } })]);
  const { headers, body } = await call('GET /', {}, { headers: { 'x-role': 'root', 'x-admin': '1' } });
  expect([body, headers['x-inside']]).toEqual(['ok', undefined]);
  expect([seen[0].headers['x-role'], seen[0].headers['x-admin']]).toEqual(['guest', undefined]);
});

it('shows middleware each call, takes its answer, and tells it of the end', async () => {
  const ended = [];
  const guard = (req, res, next) => {
    res.on('finish', () => ended.push([req.originalUrl, req.params.id, req.body, res.statusCode]));
    if (req.params.id === '7') return next();
    res.writeHead(402, { 'content-type': 'application/json' }).write('{"pay":');
    res.end('true}');
  };
  const { call, seen } = await start([
    users({ path: '/users/:id', stripPrefix: false, middleware: [guard] }),
  ]);
  expect(await call('PUT /users/7', {}, { body: { a: 1 } })).toMatchObject({ statusCode: 200, body: 'ok' });
  expect(await call('PUT /users/8')).toMatchObject({ statusCode: 402, body: { pay: true } });
  expect(seen.map(({ body }) => String(body))).toEqual(['{"a":1}']);
  expect(ended).toEqual([
    ['/users/7', '7', { a: 1 }, 200],
    ['/users/8', '8', undefined, 402],
  ]);
});

it('caps what middleware writes', async () => {
  const { call } = await start([users({ middleware: [(req, res) => res.end(Buffer.alloc(2 ** 20 + 1))] })]);
  expect((await call('GET /')).body.error).toBe('response_too_large');
});

it('does not send a call that middleware held past the end of the batch', async () => {
  let closed = false;
  const hold = (req, res, next) =>
    res.on('close', () => {
      closed = true;
      next();
    });
  const { call, seen } = await start([users({ middleware: [hold] })], {}, { timeout: 300 });
  expect((await call('DELETE /7')).error).toBe('timeout');
  await eventually(() => expect(closed).toBe(true));
  expect(seen).toEqual([]);
});
