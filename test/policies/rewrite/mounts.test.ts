import { createServiceProxy, redisStore } from 'breakwater';
import express from 'express';
import { describe, expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../../support/binaries.js';
import { eventually, send } from '../../support/client.js';
import { startGateway } from '../../support/gateway.js';
import { mountProxy } from '../../support/hosts.js';
import { startRedis } from '../../support/redis.js';
import { listen, makeProxy, makeRegistry, startTarget } from '../../support/servers.js';

/** PORT in `location` stands for the target's port. */
async function through({ base = '', location = '/', headers = {}, method = 'GET', path = '/a', ...options }) {
  const target = await startTarget((_req, res) =>
    res.writeHead(302, { location: location.replace('PORT', String(target.port)) }).end(),
  );
  const { url } = await mountProxy(express, { targets: [target.url + base], ...options });
  const reply = await send(url + path, { method, headers: { host: 'edge.test', ...headers } });
  return { ...target.seen[0], location: reply.headers.location, origin: target.url };
}

it.each([
  [{ path: '/a?x=1' }, '/api/a?x=1'],
  [{ path: '' }, '/api'],
  [{ base: '/v1' }, '/v1/api/a'],
  [{ pathRewrite: { '^/api/a': '/b' } }, '/b'],
  [{ pathRewrite: { '^/other': '/b' } }, '/api/a'],
])('stripPrefix: false with %j sends %s', async (options, url) =>
  expect((await through({ stripPrefix: false, ...options })).url).toBe(url),
);

const outer = { 'x-forwarded-prefix': '/outer' };
it.each([
  [{}, '/api'],
  [{ forwardPrefix: false }, undefined],
  [{ stripPrefix: false }, undefined],
  [{ headers: outer }, '/api'],
  [{ headers: outer, trustProxy: true }, '/outer/api'],
  [{ transform: { request: (req) => void (req.headers['x-forwarded-prefix'] = '/own') } }, '/own'],
])('forwardPrefix with %j sends %s', async (options, prefix) =>
  expect((await through({ forwardPrefix: true, ...options })).headers['x-forwarded-prefix']).toBe(prefix),
);

it.each([
  [true, true, '/a', '/api'],
  [true, false, '/api/a', undefined],
  [false, true, '/api/a', undefined],
  [false, false, '/api/a', undefined],
])('stripPrefix %s on a route and %s on its service sends %s', async (route, service, path, prefix) => {
  const target = await startTarget();
  const { url } = await startGateway({
    services: { a: { targets: [target.url], stripPrefix: service, forwardPrefix: true } },
    routes: [{ path: '/api', service: 'a', stripPrefix: route }],
  });
  await send(`${url}/api/a`);
  expect([target.seen[0].url, target.seen[0].headers['x-forwarded-prefix']]).toEqual([path, prefix]);
});

it.each([
  ['http://edge.test/x', {}, 'http://edge.test/api/x'],
  ['http://edge.test/api/x', {}, 'http://edge.test/api/x'],
  ['https://edge.test/api/x', {}, 'https://edge.test/api/x'],
  ['http://edge.test/API/x', {}, 'http://edge.test/API/x'],
  ['http://edge.test/outer/api/x', { headers: outer, trustProxy: true }, 'http://edge.test/outer/api/x'],
  ['http://edge.test/outer/api/x', { headers: outer }, 'http://edge.test/api/outer/api/x'],
  ['http://edge.test/api/x', { path: '/old/a', pathRewrite: { '^/api/old': '' } }, 'http://edge.test/api/x'],
  ['http://edge.test:PORT/x', {}, 'http://edge.test/api/x'],
  ['http://edge.test:PORT/api/x', {}, 'http://edge.test/api/x'],
  ['http://edge.test:1/x', {}, 'http://edge.test:1/x'],
  ['http://a.test/x', { headers: { 'x-forwarded-host': 'a.test' }, trustProxy: true }, 'http://a.test/api/x'],
  ['/api/x', { forwardPrefix: true }, '/api/x'],
  ['/x', { forwardPrefix: true }, '/api/x'],
  ['http://127.0.0.1:PORT/api/x', { forwardPrefix: true }, 'http://edge.test/api/x'],
  ['/api/x', { stripPrefix: false }, '/api/x'],
  ['http://edge.test/api/x', { stripPrefix: false }, 'http://edge.test/api/x'],
  ['/login', { stripPrefix: false }, '/login'],
])('a redirect to %s with %j becomes %s', async (location, options, expected) =>
  expect((await through({ location, ...options })).location).toBe(expected),
);

it.each([
  ['http://edge.test/api/b%20c', {}, 'TARGET/b%20c'],
  ['/api/b', { base: '/dav' }, '/dav/b'],
  ['http://edge.test/api/b', { preserveHostHeader: true }, 'http://edge.test/b'],
  ['/api/b', { stripPrefix: false }, '/api/b'],
  ['/api/old/b', { pathRewrite: { '^/api/old': '/new' } }, '/new/b'],
  ['/api/b', { pathRewrite: (path) => `/v2${path}` }, '/v2/api/b'],
  ['/api/../b', { base: '/dav' }, '/api/../b'],
  ['/apiary/b', {}, '/apiary/b'],
  ['http://other.test/api/b', {}, 'http://other.test/api/b'],
])('the Destination %s with %j becomes %s', async (destination, options, expected) => {
  const { headers, origin } = await through({ method: 'MOVE', headers: { destination }, ...options });
  expect(headers.destination).toBe(expected.replace('TARGET', origin));
});

it('proxy.fetch takes a Request by its path and query', async () => {
  const target = await startTarget();
  const proxy = makeProxy({ targets: [target.url] });
  const request = new Request('http://other.test/a?x=1#y', {
    method: 'PUT',
    body: 'hi',
    headers: { a: '1' },
  });
  expect(await (await proxy.fetch(request)).text()).toBe('ok');
  expect(target.seen).toMatchObject([
    { method: 'PUT', url: '/a?x=1', headers: { a: '1' }, body: Buffer.from('hi') },
  ]);
  await expect(proxy.fetch(request)).rejects.toThrow('already been read');
  await proxy.fetch(new Request('http://other.test/'), { method: 'DELETE' });
  expect(target.seen[1].method).toBe('DELETE');
  const aborted = new Request('http://other.test/', { signal: AbortSignal.abort(new Error('stop')) });
  await expect(proxy.fetch(aborted)).rejects.toThrow('stop');
});

function startCounter() {
  let version = 0;
  return startTarget((req, res) =>
    res.setHeader('cache-control', 'max-age=60').end(String(req.method === 'PUT' ? ++version : version)),
  );
}
const warm = (url) => eventually(async () => expect((await send(url)).headers['x-cache']).toBe('HIT'));

describe('a write from code', () => {
  it.each([
    [{}, '/7?a=1', '/7?a=1'],
    [{}, '', '/'],
    [{ stripPrefix: false }, '/7', '/api/7'],
    [{ pathRewrite: { '^/api': '/v2' } }, '/7', '/v2/7'],
  ])(
    'invalidates what the mount cached, and the other way round, with %j',
    async (options, read, written) => {
      const targets = [(await startCounter()).url];
      const { url, proxy } = await mountProxy(express, { targets, cache: { enabled: true }, ...options });
      await warm(url + read);
      await warm(`${url}/8`);
      await proxy.fetch(written, { method: 'PUT' });
      expect([(await send(url + read)).text, (await send(`${url}/8`)).text]).toEqual(['1', '0']);
      await (await proxy.fetch(written)).text();
      await send(url + read, { method: 'PUT' });
      expect(await (await proxy.fetch(written)).text()).toBe('2');
    },
  );

  it('does so in a batch', async () => {
    const registry = makeRegistry();
    registry.register('users', { targets: [(await startCounter()).url], cache: { enabled: true } });
    const app = express().use('/api', registry.getProxy('users'));
    const { url } = await listen(app.use('/batch', registry.batch({ services: ['users'] })));
    await warm(`${url}/api/7`);
    const script = { $exec: 'users', $method: 'put', $args: { path: '/7' } };
    const headers = { 'content-type': 'application/json' };
    const reply = await send(`${url}/batch`, { method: 'POST', headers, body: JSON.stringify({ script }) });
    expect(reply.status, reply.text).toBe(200);
    expect((await send(`${url}/api/7`)).text).toBe('1');
  });
});

describeWith('redis-server', 'a write from a process that mounts nothing', () => {
  it('invalidates what another cached in Redis', async () => {
    const redis = await startRedis();
    const targets = [(await startCounter()).url];
    const options = () => ({
      serviceId: 'users',
      targets,
      cache: { enabled: true, store: redisStore(redis.url) },
    });
    const { url, proxy } = await mountProxy(express, options());
    const worker = createServiceProxy(options());
    onTestFinished(() => worker.close());
    await Promise.all([proxy.ready(), worker.ready()]);
    await warm(`${url}/7`);
    await worker.fetch('/7', { method: 'PUT' });
    await eventually(async () => expect((await send(`${url}/7`)).text).toBe('1'));
  });
});
