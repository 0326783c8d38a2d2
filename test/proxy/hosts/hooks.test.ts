import http from 'node:http';
import { handleUpgrades, healthMonitor, metrics } from 'breakwater';
import Koa from 'koa';
import koaConnect from 'koa-connect';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { send, sendMany } from '../../support/client.js';
import { HOSTS, mountProxy } from '../../support/hosts.js';
import { deadUrl, listen, makeProxy, makeRegistry, startProxy, startTarget } from '../../support/servers.js';

it.each(HOSTS)('gives hooks path, query, ip and res.status().json() in $host', async ({ create }) => {
  const handler = ({ path, query, ip }, res) => res.status(418).json({ path, query, ip });
  const { url } = await mountProxy(create, {
    targets: [(await startTarget()).url],
    rateLimit: { enabled: true, max: 1, handler },
  });
  const [, refused] = await sendMany(2, `${url}/a?b=1&b=2&c=d+e`);
  expect([refused.status, refused.headers['content-type']]).toEqual([418, 'application/json; charset=utf-8']);
  expect(refused.json()).toEqual({ path: '/a', query: { b: ['1', '2'], c: 'd e' }, ip: '127.0.0.1' });
});

it.each([
  [true, '192.0.2.1'],
  [false, '127.0.0.1'],
])('req.ip follows trustProxy %s', async (trustProxy, ip) => {
  const { url, proxy } = await startProxy({ targets: [await deadUrl()], trustProxy });
  proxy.on('error', (_error, req, res) => res.status(503).send(req.ip));
  expect(await send(url, { headers: { 'x-forwarded-for': '192.0.2.1' } })).toMatchObject({
    status: 503,
    text: ip,
  });
});

it('adds nothing to a request that no hook sees', async () => {
  const { url, server } = await startProxy({ targets: [(await startTarget()).url] });
  let seen;
  server.on('request', (req) => (seen = req));
  await send(url);
  expect('path' in seen).toBe(false);
});

it('answers through koa-connect', async () => {
  const app = new Koa().use(koaConnect(makeProxy({ targets: [(await startTarget()).url] })));
  expect(await send((await listen(app.callback())).url)).toMatchObject({ status: 200, text: 'ok' });
});

it('serves metrics through koa-connect', async () => {
  const { url } = await listen(new Koa().use(koaConnect(metrics.handler)).callback());
  expect(await send(url)).toMatchObject({ status: 200, text: expect.stringContaining('process_cpu') });
});

it("serves a batch through koa-connect, and keeps its hook's members off the calls", async () => {
  const { url: target } = await startTarget();
  const paths: string[] = [];
  const registry = makeRegistry();
  registry.register('a', { router: (req) => (paths.push(req.path), target) });
  const processResponse = (_response, { path, query, ip }) => ({ path, query, ip });
  const batch = registry.batch({ services: ['a'], processResponse });
  const { url } = await listen(new Koa().use(koaConnect(batch)).callback());
  const script = ['/one', '/two'].map((path) => ({ '$$a.get': { path } }));
  const headers = { 'content-type': 'application/json' };
  const reply = await send(`${url}/b?c=1`, { method: 'POST', headers, body: JSON.stringify({ script }) });
  expect(reply.json()).toEqual(Array(2).fill({ path: '/b', query: { c: '1' }, ip: '127.0.0.1' }));
  expect(paths).toEqual(['/one', '/two']);
});

it('reports a service with only a router as up, unless its discovery has found nothing', () => {
  const router = () => undefined;
  expect(makeProxy({ serviceId: 'routed', router }).status().status).toBe('up');
  expect(healthMonitor.getStatus().routed.status).toBe('up');
  const discovery = { provider: { discover: () => [] } };
  expect(makeProxy({ serviceId: 'found', router, discovery }).status().status).toBe('down');
});

it('announces a connection once, however many h2c offers it carries', async () => {
  const { url, server, proxy } = await startProxy({ targets: [(await startTarget()).url], ws: true });
  handleUpgrades(server, proxy);
  const connected = vi.fn();
  server.on('connection', connected);
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const replies = await sendMany(30, url, { agent, headers: { connection: 'Upgrade', upgrade: 'h2c' } });
  expect(replies.map(({ text }) => text)).toEqual(Array(30).fill('ok'));
  expect(connected).toHaveBeenCalledTimes(1);
});

describe('a failure with no error listener', () => {
  function printed() {
    const lines = [];
    vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
    onTestFinished(() => void vi.restoreAllMocks());
    return lines;
  }

  it('is printed once in ten seconds, with its cause', async () => {
    const lines = printed();
    const { url } = await startProxy({ targets: [await deadUrl()] });
    await sendMany(3, `${url}/?key=secret`);
    expect(lines).toEqual([expect.stringMatching(/upstream_unreachable at .*ECONNREFUSED [\d.:]+$/)]);
    const now = performance.now.bind(performance);
    vi.spyOn(performance, 'now').mockImplementation(() => now() + 10_000);
    await send(url);
    expect(lines[1]).toContain('and 2 more');
  });

  it.each([
    [
      () => {
        throw new Error('no\nhttp://u:secret@a/b?key=secret Bearer secret');
      },
      'no http://a/b Bearer ...',
    ],
    [() => JSON.parse('secret'), 'the text is not valid JSON'],
  ])('is one line without secrets', async (request, cause) => {
    const lines = printed();
    await send((await startProxy({ targets: [await deadUrl()], transform: { request } })).url);
    expect(lines).toEqual([expect.stringContaining(cause)]);
    expect(lines[0]).not.toContain('secret');
  });

  it('is left to a listener when there is one', async () => {
    const lines = printed();
    const { url, proxy } = await startProxy({ targets: [await deadUrl()] });
    proxy.on('error', () => {});
    expect([(await send(url)).status, lines]).toEqual([502, []]);
  });
});
