import { handleUpgrades } from 'breakwater';
import { describe, expect, it } from 'vitest';
import { get, startBatch } from '../../registry/batch/support.js';
import { send } from '../../support/client.js';
import { startGateway } from '../../support/gateway.js';
import { deadUrl, makeProxy, startProxy, startTarget } from '../../support/servers.js';

const APP = 'https://app.example.com';
const ALLOW = 'access-control-allow-origin';
const cors = { origins: [APP, 'https://*.shop.test'], credentials: true, exposeHeaders: ['X-Total'] };
const from = (origin, others = {}) => ({ headers: { origin, ...others } });
const preflight = (origin) => ({
  method: 'OPTIONS',
  ...from(origin, {
    'access-control-request-method': 'PUT',
    'access-control-request-headers': 'authorization,x-a',
  }),
});

async function start(options = {}, headers = {}) {
  const target = await startTarget((_req, res) => res.writeHead(200, headers).end('ok'));
  return { target, ...(await startProxy({ targets: [target.url], cors, ...options })) };
}

describe('cors', () => {
  it('answers a preflight ahead of limits and auth', async () => {
    const { url, target } = await start({ auth: { apiKeys: ['k'] }, rateLimit: { enabled: true, max: 0 } });
    const res = await send(url, preflight(APP));
    expect(res.status).toBe(204);
    expect(res.headers).toMatchObject({
      [ALLOW]: APP,
      'access-control-allow-credentials': 'true',
      'access-control-allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
      'access-control-allow-headers': 'authorization, x-a',
      'access-control-max-age': '600',
      vary: 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers',
    });
    expect((await send(url, preflight('https://other.test'))).status).toBe(403);
    expect((await send(url, { method: 'OPTIONS', ...from(APP) })).status).toBe(429);
    expect(target.seen).toEqual([]);
  });

  it("replaces the target's headers, for each origin from one cache entry", async () => {
    const theirs = { [ALLOW]: '*', 'access-control-expose-headers': 'x-secret', vary: 'Accept' };
    const { url, target } = await start({ cache: true }, theirs);
    for (const origin of [APP, 'https://a.b.shop.test']) {
      const { headers } = await send(url, from(origin));
      expect(headers).toMatchObject({
        [ALLOW]: origin,
        'access-control-expose-headers': 'X-Total',
        vary: 'Accept, Origin',
      });
    }
    const others = [
      'null',
      `${APP}.test`,
      'https://shop.test',
      'https://myshop.test',
      'http://a.shop.test',
      'https://a/.shop.test',
    ];
    for (const options of [{}, ...others.map((origin) => from(origin))]) {
      const { headers } = await send(url, options);
      expect(Object.keys(headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
      expect(headers.vary).toBe('Accept, Origin');
    }
    expect(target.seen).toHaveLength(1);
  });

  it('sends "*" to everyone, without a Vary', async () => {
    const { headers } = await send((await start({ cors: { origins: '*' } })).url);
    expect([headers[ALLOW], headers.vary]).toEqual(['*', undefined]);
  });

  it("covers the gateway's errors, and the answers of handlers and listeners", async () => {
    const { url, proxy } = await start({ targets: [await deadUrl()] });
    const limited = await start({ rateLimit: { enabled: true, max: 0, handler: (_req, res) => res.end() } });
    const seen = async (address) => {
      const { status, headers } = await send(address, from(APP));
      return [status, headers[ALLOW], headers.vary];
    };
    expect(await seen(url)).toEqual([502, APP, 'Origin']);
    expect(await seen(`${url}/../a`)).toEqual([400, APP, 'Origin']);
    expect(await seen(limited.url)).toEqual([429, APP, 'Origin']);
    proxy.on('error', (_error, _req, res) => res.writeHead(418).end());
    expect(await seen(url)).toEqual([418, APP, 'Origin']);
  });

  it('refuses the upgrades and batch calls of other origins', async () => {
    const { url, server, proxy } = await start({ ws: true });
    handleUpgrades(server, proxy);
    const upgrade = async (origin) =>
      (await send(url, from(origin, { connection: 'upgrade', upgrade: 'websocket' }))).status;
    expect([await upgrade(APP), await upgrade(url), await upgrade('https://other.test')]).toEqual([
      200, 200, 403,
    ]);
    const { value } = await startBatch({ service: { cors } });
    expect((await value(get('/'), undefined, { origin: APP })).statusCode).toBe(200);
    expect((await value(get('/'), undefined, { origin: 'https://other.test' })).statusCode).toBe(403);
  });

  it('takes a preflight to the route of the method that it asks about', async () => {
    const targets = [(await startTarget()).url];
    const route = (path, service, others = {}) => ({ path, service, methods: ['PUT'], ...others });
    const { url } = await startGateway({
      services: { shared: { targets, cors }, plain: { targets } },
      routes: [
        route('/a', 'shared'),
        route('/b', 'plain', { cors }),
        route('/c', 'plain'),
        route('/d', 'shared', { cors: false }),
      ],
    });
    const status = async (path) => (await send(url + path, preflight(APP))).status;
    expect(await Promise.all(['/a', '/b', '/c', '/d'].map(status))).toEqual([204, 204, 405, 405]);
  });

  describe('ahead of any service', () => {
    const OTHER = 'https://other.test';
    async function startRoutes() {
      const target = await startTarget();
      const targets = [target.url];
      const { url } = await startGateway({
        listen: { host: '127.0.0.1', port: 0, maxBodyBytes: 10 },
        services: {
          shared: { targets, cors },
          open: { targets, cors: { origins: '*' } },
          plain: { targets },
        },
        routes: [
          { path: '/a', service: 'shared', methods: ['POST'] },
          { path: '/a', service: 'shared', methods: ['PATCH'], cors: { origins: OTHER } },
          { path: '/off', service: 'shared', methods: ['POST'], cors: false },
          { path: '/split', split: { open: 1, shared: 1 }, methods: ['POST'] },
          { path: '/beta', service: 'shared', methods: ['POST'] },
          { path: '/beta', service: 'plain', methods: ['PUT'], headers: { 'x-beta': 'on' } },
        ],
      });
      const ask = async (path, request) => {
        const { status, headers } = await send(url + path, request);
        expect(target.seen).toEqual([]);
        return [status, headers[ALLOW]];
      };
      return { url, ask };
    }

    it("gives the 413 for a declared length its route's headers", async () => {
      const { url, ask } = await startRoutes();
      const big = (origin, method = 'POST') => ({ method, body: 'x'.repeat(11), ...from(origin) });
      expect((await send(`${url}/a`, big(APP))).headers).toMatchObject({
        [ALLOW]: APP,
        'access-control-allow-credentials': 'true',
        vary: 'Origin',
      });
      expect(await ask('/a', big(OTHER))).toEqual([413, undefined]);
      expect(await ask('/a', big(OTHER, 'PATCH'))).toEqual([413, OTHER]);
      expect(await ask('/a', big(APP, 'PUT'))).toEqual([413, APP]);
      expect(await ask('/split', big(OTHER))).toEqual([413, undefined]);
      for (const path of ['/off', '/none', '/%zz'])
        expect(await ask(path, big(APP))).toEqual([413, undefined]);
    });

    it('gives a 405 the headers of a route on its path, and a 404 none', async () => {
      const { ask } = await startRoutes();
      expect(await ask('/a', from(APP))).toEqual([405, APP]);
      expect(await ask('/a', from(OTHER))).toEqual([405, OTHER]);
      expect(await ask('/a', from('https://unlisted.test'))).toEqual([405, undefined]);
      expect(await ask('/off', from(APP))).toEqual([405, undefined]);
      expect(await ask('/none', from(APP))).toEqual([404, undefined]);
    });

    it('passes the preflight of a request that will get a 405, unless another route may take it', async () => {
      const { ask } = await startRoutes();
      expect(await ask('/a', preflight(APP))).toEqual([204, APP]);
      expect((await ask('/beta', preflight(APP)))[0]).toBe(405);
    });
  });

  it.each(['*', 'null', `${APP}/`, 'app.example.com', 'https://*'])(
    'refuses %s with credentials',
    (origin) => {
      expect(() =>
        makeProxy({ targets: ['http://127.0.0.1:1'], cors: { ...cors, origins: [origin] } }),
      ).toThrow(/cors\.origins/);
    },
  );
});
