import { join } from 'node:path';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { runCommand } from '../support/command.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

const SECRET = 'hunter2-'.repeat(5);
const explain = (config, ...args) =>
  runCommand(['explain', ...args, join(folderWith({ 'b.json': JSON.stringify(config) }), 'b.json')]);

it('gives the URL that the target then gets, without connecting to it', async () => {
  const target = await startTarget();
  let connections = 0;
  target.server.on('connection', () => connections++);
  const config = {
    services: { users: { targets: [`${target.url}/base`], pathRewrite: { '^/users': '/v2' } } },
    routes: [{ path: '/users/{id}', service: 'users' }],
  };
  const { stdout } = await explain(config, 'get', '/%75sers/7?a=1');
  expect(connections).toBe(0);
  await send(`${(await startGateway(config)).url}/%75sers/7?a=1`);
  expect(stdout).toContain(`Upstream   ${target.url}${target.seen[0].url}\n`);
});

it('says why the others lost, and shows no secret', async () => {
  const users = {
    targets: [`http://me:${SECRET}@127.0.0.1:1`],
    auth: { jwt: { secret: SECRET } },
    rateLimit: { enabled: true, max: 7 },
    health: { headers: { 'x-key': SECRET } },
    pathRewrite: { '^/a/b': `/b?key=${SECRET}` },
  };
  const routes = [
    { path: '/a' },
    { path: '/a/b', cookies: { id: SECRET }, requestHeaders: { set: { 'x-key': SECRET } } },
    { path: '/a/:x' },
    { path: '/a/b', methods: ['POST'] },
    { path: '/a/b', headers: { 'x-key': SECRET } },
    { path: '/a/b', host: 'other.test' },
    { path: '/elsewhere' },
  ].map((route) => ({ ...route, service: 'users' }));
  const { stdout, stderr } = await explain(
    { services: { users }, routes },
    'GET',
    'http://a.test/a/b',
    '-H',
    `Cookie: id=${SECRET}`,
  );
  expect(stdout + stderr).not.toContain('hunter2');
  expect(stdout).toMatch(/^Route +routes\[1\] \/a\/b\n[^]*auth: [^]*rateLimit: .*max: 7/);
  expect(stdout.split('Why')[1].trim().split(/\n +/)).toEqual([
    'routes[0] /a matches too, but the winner has a longer path',
    'routes[2] /a/:x matches too, but the winner has text where this has a parameter',
    'routes[3] /a/b takes only POST',
    'routes[4] /a/b needs a certain value in the header "x-key"',
    'routes[5] /a/b is for another host',
  ]);
});

it.each([
  ['GET', '/a/b', '302 to /new/b'],
  ['PUT', '/a', '405'],
  ['GET', '/b', '404'],
  ['GET', '/a/../b', '400'],
])('answers %s %s with %s', async (method, path, answer) => {
  const routes = [{ path: '/a', methods: ['GET'], redirect: '/new{*}' }];
  expect((await explain({ routes }, method, path)).stdout).toContain(`Answer     ${answer}`);
});

it("lays a route's policies over its service's", async () => {
  const services = { a: { targets: ['http://127.0.0.1:1'], auth: { apiKeys: [SECRET] } } };
  const routes = [{ service: 'a', auth: false, rateLimit: { max: 3 }, timeout: '2m' }];
  const { stdout } = await explain({ services, routes }, 'GET', '/');
  expect(stdout).toMatch(/auth \(route\): off\n.*rateLimit \(route\): .*max: 3[^]*timeout \(route\): 120000/);
});

it('refuses another letter case of a guarded path, as the gateway does', async () => {
  const services = { a: { targets: ['http://127.0.0.1:1'] } };
  const routes = [{ service: 'a' }, { path: '/admin', service: 'a', auth: { apiKeys: [SECRET] } }];
  expect((await explain({ services, routes }, 'GET', '/ADMIN')).stdout).toMatch(/^Route +none\nAnswer +4/);
});
