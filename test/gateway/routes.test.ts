import { createGateway } from 'breakwater';
import express from 'express';
import fc from 'fast-check';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { RouteTable } from '../../src/gateway/routing/table.js';
import { send, sendMany, sendRaw } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { listen, startTarget } from '../support/servers.js';

/** Each service is a base path of one target, so a reply tells the service and the path that it was sent. */
async function withRoutes(routes) {
  const target = await startTarget((req, res) => {
    res.setHeader('server', 'secret').setHeader('set-cookie', ['a=1', 'b=2']).end(req.url);
  });
  const services = Object.fromEntries([...'abcde'].map((id) => [id, { targets: [`${target.url}/${id}`] }]));
  const gateway = await startGateway({ services, routes });
  const get = async (path, options?) => {
    const { status, text } = await send(gateway.url + path, options);
    return status === 200 ? text : status;
  };
  return { ...gateway, get, seen: target.seen };
}

describe('matching', () => {
  it('takes the longest prefix of whole segments, in any order', async () => {
    const { get } = await withRoutes([
      { path: '/api', service: 'a' },
      { path: '/api/users/', service: 'b' },
      { path: '/cafe\u0301', service: 'd' },
      { path: '/kept', service: 'c', stripPrefix: false },
    ]);
    expect(await get('/api/users/7?x=1&x=2')).toBe('/b/7?x=1&x=2');
    expect(await get('/api/usersettings')).toBe('/a/usersettings');
    expect(await get('/api/users/')).toBe('/b/');
    expect(await get('/kept/a%20b')).toBe('/c/kept/a%20b');
    expect(await get('/caf%C3%A9/1')).toBe('/d/1');
    expect(await get('/apis')).toBe(404);
  });

  it('ranks parameters, wildcards and exact paths', async () => {
    const { get } = await withRoutes([
      { path: '/users/:id/orders', service: 'a' },
      { path: '/users/:id', service: 'b' },
      { path: '/users/me', service: 'c' },
      { path: '/files/*', service: 'd' },
      { path: '/', exact: true, service: 'e' },
    ]);
    expect(await get('/users/me/orders/1')).toBe('/a/1');
    expect(await get('/users/7/x')).toBe('/b/x');
    expect(await get('/users/me/x')).toBe('/c/x');
    expect(await get('/files/x/y')).toBe('/d/x/y');
    expect(await get('/?q')).toBe('/e/?q');
    for (const path of ['/files', '/users/', '/other']) expect(await get(path)).toBe(404);
  });

  it('goes by the host first', async () => {
    const { get } = await withRoutes([
      { path: '/x', service: 'a' },
      { host: '*.example.com', service: 'b' },
      { host: ['API.example.com', '[::1]'], path: '/x', service: 'c' },
    ]);
    const from = (host, path = '/x/1') => get(path, { headers: { host } });
    expect(await from('Api.Example.com.:8080')).toBe('/c/1');
    expect(await from('[::1]:80')).toBe('/c/1');
    expect(await from('api.example.com', '/y')).toBe('/b/y');
    expect(await from('a.b.example.com')).toBe('/b/x/1');
    for (const host of ['example.com', 'notexample.com']) expect(await from(host)).toBe('/a/1');
  });

  it('goes by method and header, and says which methods would do', async () => {
    const { get, url } = await withRoutes([
      { path: '/x', methods: ['get'], service: 'a' },
      { path: '/x', methods: ['GET'], headers: { 'X-Beta': 'on' }, service: 'b' },
      { path: '/x', methods: ['PUT'], headers: { 'if-match': { present: true } }, service: 'c' },
      { path: '/y', headers: { cookie: { present: false } }, service: 'd' },
    ]);
    expect(await get('/x/1', { headers: { 'x-beta': 'on' } })).toBe('/b/1');
    expect(await get('/x/1', { headers: { 'x-beta': 'off' } })).toBe('/a/1');
    expect(await get('/x/1', { headers: { 'x-beta': 'on', connection: 'x-beta' } })).toBe('/a/1');
    expect(await get('/x/1', { method: 'HEAD' })).toBe('');
    expect(await get('/x/1', { method: 'PUT', headers: { 'if-match': '"1"' } })).toBe('/c/1');
    expect(await get('/y/1')).toBe('/d/1');
    expect(await get('/y/1', { headers: { cookie: 'a=1' } })).toBe(404);
    expect(await send(`${url}/x`, { method: 'PUT' })).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD' },
    });
  });

  it("lets no spelling of a path go by another route's rules", async () => {
    const { get, seen, port } = await withRoutes([
      { path: '/', service: 'a' },
      { path: '/admin', service: 'b' },
      { path: '/v1/admin', service: 'b' },
      { path: '/projects/:id/issues', service: 'c' },
    ]);
    const refused = [
      '/x/../admin',
      '/x/%2e%2E/admin',
      '/./../admin',
      '//admin',
      '/admin%2Fx',
      '/admin;v=1/x',
    ];
    for (const path of [...refused, '/admin\\x', '/admin#x', '/v1//admin', '/v1%2fadmin', '/v1/;/admin'])
      expect([path, await get(path)]).toEqual([path, 400]);
    expect(await sendRaw(port, 'OPTIONS * HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 400/);
    expect(seen).toEqual([]);

    expect(await get('/./admin/%2E/./x/.?a=/./')).toBe('/b/x/?a=/./');
    expect(await get('/%61dmin/%61')).toBe('/b/%61');
    expect(await get('/admin//a%2Fb;c/%zz')).toBe('/b//a%2Fb;c/%zz');
    expect(await get('/.well-known/x')).toBe('/a/.well-known/x');
    expect(await get('/projects/group%2Fapp/issues/1')).toBe('/c/1');
    expect(await sendRaw(port, 'GET http://example.com/admin/1 HTTP/1.0\r\n\r\n')).toMatch(/\/b\/1$/);
  });

  it('finds what a search through every route would', () => {
    const segments = (...names) => fc.array(fc.constantFrom(...names), { maxLength: 4 });
    const property = fc.property(
      fc.array(segments('a', 'b', ':')),
      segments('a', 'b', 'c'),
      (routes, sent) => {
        const table = new RouteTable();
        for (const route of routes) {
          const path = `/${route.map((name, at) => (name === ':' ? `:p${at}` : name)).join('/')}`;
          table.add({ path, exact: false, headers: {} }, route);
        }
        const kinds = (route) => route.map((name) => Number(name === ':')).join('');
        const [best] = routes
          .filter((route) =>
            route.every((name, at) => at < sent.length && (name === ':' || name === sent[at])),
          )
          .sort((a, b) => b.length - a.length || kinds(a).localeCompare(kinds(b)));
        expect(table.find(`/${sent.join('/')}`, 'GET', {})?.value).toBe(best);
      },
    );
    fc.assert(property, { seed: 6, numRuns: 500 });
  });
});

describe('a route', () => {
  it('sets and removes headers both ways', async () => {
    const { url, seen } = await withRoutes([
      {
        path: '/t/:tenant',
        service: 'a',
        requestHeaders: { set: { 'X-Tenant': '{tenant}', 'X-Forwarded-Proto': 'https' }, remove: ['Cookie'] },
        responseHeaders: { set: { 'X-Frame-Options': 'DENY' }, remove: ['Server'] },
      },
    ]);
    const headers = {
      cookie: 'a=1',
      'x-tenant': 'a%0Ab',
      'x-forwarded-proto': 'https',
      connection: 'x-tenant',
    };
    const reply = await send(`${url}/t/a%0Ab/1`, { headers });
    expect(seen[0].headers).toMatchObject({ 'x-tenant': 'a%0Ab', 'x-forwarded-proto': 'https' });
    expect(seen[0].headers).not.toHaveProperty('cookie');
    expect(reply.headers).toMatchObject({ 'x-frame-options': 'DENY', 'set-cookie': ['a=1', 'b=2'] });
    expect(reply.headers).not.toHaveProperty('server');
  });

  it('splits by weight, exactly and interleaved', async () => {
    const { url } = await withRoutes([{ split: { a: 3, b: 1, c: 0 } }]);
    expect((await sendMany(12, url)).map(({ text }) => text[1]).join('')).toBe('aaba'.repeat(3));
  });

  it('serves services by name', async () => {
    const { get } = await withRoutes([
      { path: '/all', byName: 'all' },
      { path: '/announced', byName: 'announced' },
    ]);
    expect(await get('/all/b/1')).toBe('/b/1');
    expect(await get('/all/z/1')).toBe(404);
    expect(await get('/announced/b/1')).toBe(404);
  });

  it('keeps an encoded prefix inside its pathRewrite', async () => {
    const target = await startTarget((req, res) => res.end(req.url));
    const { url } = await startGateway({
      services: { docs: { targets: [target.url], pathRewrite: { '^/(v1/[^/]+|by)/docs': '/public' } } },
      routes: [
        { path: '/v1/:any/docs', service: 'docs' },
        { path: '/by', byName: 'all' },
      ],
    });
    for (const prefix of ['/%761/a%20b/%64ocs', '/%62y/%64ocs'])
      expect((await send(`${url}${prefix}/%61`)).text).toBe('/public/%61');
  });

  it('puts its prefix back into a redirect', async () => {
    const target = await startTarget((_req, res) => res.writeHead(302, { location: '/login' }).end());
    const { url } = await startGateway({
      services: { app: { targets: [target.url] } },
      routes: [{ path: '/app', service: 'app' }],
    });
    expect((await send(`${url}/app/x`)).headers.location).toBe('/app/login');
  });

  it('tunnels WebSocket', async () => {
    const target = await startTarget();
    new WebSocketServer({ server: target.server }).on('connection', (socket, req) =>
      socket.on('message', (data) => socket.send(`${req.url} ${data}`)),
    );
    const { url } = await startGateway({
      services: { chat: { targets: [target.url] } },
      routes: [{ path: '/chat', service: 'chat', responseHeaders: { set: { 'x-via': 'gateway' } } }],
    });
    const client = new WebSocket(`${url}/chat/room`);
    const [[response]] = await Promise.all([once(client, 'upgrade'), once(client, 'open')]);
    client.send('hello');
    expect(String(await once(client, 'message'))).toBe('/room hello,false');
    expect(response.headers['x-via']).toBe('gateway');
    client.close();
    expect(String(await once(new WebSocket(`${url}/nothing`), 'error'))).toContain('404');
  });
});

it('mounts in Express, and leaves it what no route takes', async () => {
  const target = await startTarget((req, res) => res.end(req.url));
  const gateway = createGateway({
    services: { users: { targets: [target.url] } },
    routes: [{ path: '/users', service: 'users' }],
  });
  onTestFinished(() => gateway.close());
  const { url } = await listen(
    express()
      .use('/api', gateway.handler)
      .use((req, res) => res.send(`app ${req.url}`)),
  );
  expect((await send(`${url}/api/users/1`)).text).toBe('/1');
  expect((await send(`${url}/api/other`)).text).toBe('app /api/other');
});

it('logs each request once, whether or not it reaches a service', async () => {
  const lines = [];
  const target = await startTarget();
  const pass = (_req, _res, next) => next();
  const { url } = await startGateway({
    accessLog: { enabled: true, destination: { write: (line) => lines.push(JSON.parse(line)) } },
    services: { users: { targets: [target.url] } },
    routes: [
      { path: '/users', service: 'users', middleware: [pass] },
      { path: '/own', service: 'users', middleware: [(_req, res) => res.writeHead(418).end()] },
    ],
  });
  for (const path of ['/users/1', '/own/1']) await send(url + path);
  const missing = await send(`${url}/missing`);
  await expect.poll(() => lines.length).toBe(3);
  expect(lines).toMatchObject([
    { path: '/users/1', status: 200, service: 'users' },
    { path: '/own/1', status: 418 },
    { path: '/missing', status: 404, requestId: missing.headers['x-request-id'] },
  ]);
});
