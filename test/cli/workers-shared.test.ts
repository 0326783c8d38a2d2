// What workers share. Each client keeps one connection, and so stays with one worker.
import http from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { eventually, send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { startRedis } from '../support/redis.js';
import { startTarget } from '../support/servers.js';
import { bearer, SECRET, sign } from '../support/tokens.js';

const PLUGIN = `
const { requireServiceToken } = require(${JSON.stringify(fileURLToPath(new URL('../../dist/index.js', import.meta.url)))});
const guard = requireServiceToken({ secret: '${SECRET}' });
let registry;
exports.onLoad = (gateway) => void (registry = gateway.registry);
exports.middleware = (req, res, next) => {
  const [, verb, service, argument] = req.url.split('/').map(decodeURIComponent);
  if (verb === 'pid') return res.end(String(process.pid));
  if (verb === 'once') return guard(req, res, () => res.end());
  if (verb === 'put') return registry.fetch(service, argument, { method: 'PUT' }).then(() => res.end());
  if (!['drain', 'enable', 'purge'].includes(verb)) return next();
  Promise.resolve(registry.getProxy(service)[verb](argument)).then(() => res.end());
};`;

async function start(config) {
  const folder = folderWith({
    'control.cjs': PLUGIN,
    'gateway.json': JSON.stringify({
      version: 1,
      workers: 2,
      listen: { host: '127.0.0.1', port: 0 },
      plugins: ['./control.cjs'],
      ...config,
    }),
  });
  const gateway = await startCommand(['start', join(folder, 'gateway.json')]);
  const connect = (...others) =>
    eventually(async () => {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      onTestFinished(() => agent.destroy());
      const client = (path, options = {}) => send(gateway.url + path, { agent, ...options });
      const pid = Number((await client('/pid')).text);
      expect(others.map((other) => other.pid)).not.toContain(pid);
      return Object.assign(client, { pid });
    });
  const a = await connect();
  const b = await connect(a);
  const replaceA = async () => {
    process.kill(a.pid, 'SIGKILL');
    await gateway.says('is serving');
    return connect(a, b);
  };
  return { gateway, a, b, replaceA };
}

const times = (count, call) => Promise.all(Array.from({ length: count }, call));
const passed = (replies) => replies.flat().filter(({ status }) => status === 200).length;
const post = (value, headers) => ({ method: 'POST', body: JSON.stringify(value), headers });

test('limits and used tokens are exact, with a busy primary and after a worker has died', async () => {
  const { url } = await startTarget();
  const limited = (max, more = {}) => ({ targets: [url], rateLimit: { enabled: true, max, ...more } });
  const { gateway, a, b, replaceA } = await start({
    services: {
      burst: limited(25),
      small: limited(3),
      users: { ...limited(3, { by: 'user' }), auth: { jwt: { secret: SECRET } } },
    },
    routes: [
      { path: '/burst', service: 'burst' },
      { path: '/small', service: 'small' },
      { path: '/own', service: 'small', rateLimit: { max: 5 } },
      { path: '/users', service: 'users' },
    ],
  });
  const onBoth = (path, options?) => Promise.all([a, b].map((one) => times(6, () => one(path, options))));

  const burst = await times(80, () => send(`${gateway.url}/burst`));
  const left = burst.filter(({ status }) => status === 200).map(({ headers }) => headers.ratelimit);
  expect(new Set(left.map((text) => /r=(\d+)/.exec(text)[1])).size).toBe(25);
  expect(left).toHaveLength(25);
  expect(passed(await onBoth('/own'))).toBe(5);
  for (const sub of ['ann', 'bob'])
    expect(passed(await onBoth('/users', bearer(await sign({ sub }))))).toBe(3);

  gateway.child.kill('SIGSTOP');
  const waiting = onBoth('/small');
  await sleep(300);
  gateway.child.kill('SIGCONT');
  expect(
    (await waiting)
      .flat()
      .map(({ status }) => status)
      .sort(),
  ).toEqual([...Array(3).fill(200), ...Array(9).fill(429)]);

  const token = { headers: { 'x-service-token': await sign({ jti: 'one' }) } };
  expect(passed(await onBoth('/once', token))).toBe(1);

  const c = await replaceA();
  expect((await c('/small')).status).toBe(429);
  expect((await c('/once', token)).status).toBe(401);
}, 30_000);

test("a write or a purge reaches the other worker's cache before it is answered", async () => {
  let version = 0;
  const { url } = await startTarget((req, res) => {
    if (req.method === 'PUT') version++;
    res.setHeader('cache-control', 'max-age=600').end(String(version));
  });
  const { a, b } = await start({
    services: {
      pages: { targets: [url], cache: { enabled: true } },
      split: { targets: [url] },
    },
    routes: [
      { path: '/pages', service: 'pages', stripPrefix: true },
      { path: '/read', service: 'split', stripPrefix: true, cache: true },
      { path: '/write', service: 'split', stripPrefix: true },
    ],
  });
  const changes = [
    // First, while only the other worker knows where the service is mounted.
    ['/pages/x', () => a('/put/pages/%2Fx')],
    ['/pages/x', () => a('/pages/x', { method: 'PUT' })],
    ['/read/x', () => a('/write/x', { method: 'PUT' })],
    ['/pages/x', () => a('/purge/pages/%2Fpages')],
  ] as const;
  for (const [path, change] of changes) {
    const { text } = await b(path);
    version++;
    expect((await b(path)).text).toBe(text);
    await change();
    expect((await b(path)).text).toBe(String(version));
  }
}, 30_000);

test('registrations, drains and sticky cookies hold on every worker, and on a replacement', async () => {
  const [one, two] = [await startTarget('one'), await startTarget('two')];
  const { a, b, replaceA } = await start({
    registration: { secret: SECRET },
    services: {
      found: { discovery: { type: 'registry' } },
      sticky: { targets: [one.url, two.url], loadBalancing: { sticky: true } },
    },
    routes: [
      { path: '/found', service: 'found' },
      { path: '/sticky', service: 'sticky' },
    ],
  });
  const seenBy = async (client, path = '/found', options = {}) =>
    [...new Set((await times(6, () => client(path, options))).map(({ text }) => text))].sort();
  const registry = (client, command, value) =>
    client(`/_registry/${command}`, post({ name: 'found', ...value }, bearer(SECRET).headers));

  const first = await a('/sticky');
  const cookie = first.headers['set-cookie'][0].split(';')[0];
  expect(await seenBy(b, '/sticky', { headers: { cookie } })).toEqual([first.text]);

  await registry(a, 'register', { id: 'one', port: one.port });
  await registry(a, 'register', { id: 'two', port: two.port });
  expect(await seenBy(b)).toEqual(['one', 'two']);
  expect((await registry(b, 'heartbeat', { id: 'one' })).status).toBe(200);

  await a(`/drain/found/${encodeURIComponent(one.url)}`);
  await eventually(async () => expect(await seenBy(b)).toEqual(['two']));
  const c = await replaceA();
  expect(await seenBy(c)).toEqual(['two']);
  await c(`/enable/found/${encodeURIComponent(one.url)}`);
  await eventually(async () => expect(await seenBy(b)).toEqual(['one', 'two']));

  await registry(b, 'unregister', { id: 'two' });
  expect(await seenBy(c)).toEqual(['one']);
}, 30_000);

test('with redis, limits and registrations do without the primary', async () => {
  const [redis, target] = [await startRedis(), await startTarget()];
  const { gateway, a, b } = await start({
    redis: { url: redis.url },
    registration: { secret: SECRET },
    services: { found: { discovery: { type: 'registry' }, rateLimit: { enabled: true, max: 1e6 } } },
    routes: [{ path: '/', service: 'found' }],
  });
  gateway.child.kill('SIGSTOP');
  await a('/_registry/register', post({ name: 'found', port: target.port }, bearer(SECRET).headers));
  await eventually(async () => expect((await b('/')).status).toBe(200));
  const left = async (client) => Number(/r=(\d+)/.exec((await client('/')).headers.ratelimit)[1]);
  await eventually(async () => {
    const before = await left(a);
    await times(3, () => b('/'));
    expect(await left(a)).toBe(before - 4);
  });
}, 30_000);

test('a target that the admin port drained and a plugin enabled stays enabled after a replacement', async () => {
  const [one, two] = [await startTarget('one'), await startTarget('two')];
  const { gateway, a, b, replaceA } = await start({
    admin: { port: 0, actions: true, token: SECRET },
    services: { app: { targets: [one.url, two.url] } },
    routes: [{ path: '/', service: 'app' }],
  });
  const seenBy = async (client) => new Set((await times(6, () => client('/'))).map(({ text }) => text)).size;
  const headers = { authorization: `Bearer ${SECRET}`, 'content-type': 'application/json' };
  await send(`${gateway.adminUrl}/services/app/drain`, post({ target: one.url }, headers));
  expect(await seenBy(b)).toBe(1);
  await a(`/enable/app/${encodeURIComponent(one.url)}`);
  await eventually(async () => expect(await seenBy(b)).toBe(2));
  expect([await seenBy(await replaceA()), await seenBy(b)]).toEqual([2, 2]);
}, 30_000);
