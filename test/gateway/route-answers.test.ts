import { createGateway } from 'breakwater';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

it('matches the query and cookies', async () => {
  const { url } = await startGateway({
    routes: [
      { respond: { body: 'plain' } },
      { query: { v: 'a b' }, respond: { body: 'query' } },
      { cookies: { beta: 'on' }, respond: { body: 'cookie' } },
      { query: { debug: { present: true } }, cookies: { beta: 'on' }, respond: { body: 'both' } },
    ],
  });
  for (const [query, cookie, body] of [
    ['?%76=a+b', '', 'query'],
    ['?v=c&v=a+b', '', 'plain'],
    ['?V=a+b', 'xbeta=on; beta=only', 'plain'],
    ['', 'a=1;beta="on"', 'cookie'],
    ['?debug', 'beta=on', 'both'],
  ])
    expect((await send(`${url}/${query}`, { headers: { cookie } })).text).toBe(body);
});

it('holds the calls of a batch to the query and cookies of a route', async () => {
  const target = await startTarget();
  const { url } = await startGateway({
    services: { users: { targets: [target.url] } },
    routes: [
      { path: '/users', query: { v: '2' }, cookies: { beta: 'on' }, service: 'users' },
      { path: '/batch', batch: { services: ['users'] } },
    ],
  });
  for (const [path, cookie] of [
    ['/1?v=1', 'beta=on'],
    ['/2?v=2', 'beta=off'],
    ['/3?v=2', 'beta=on'],
  ]) {
    await send(`${url}/batch`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', cookie },
      body: JSON.stringify({ script: { $exec: 'users', $args: { method: 'GET', path } } }),
    });
  }
  expect(target.seen.map((req) => req.url)).toEqual(['/3?v=2']);
});

it.each([
  ['/old/{id}', '/new/{id}', '/old/a%20b?x=1', '/new/a%20b?x=1'],
  ['/old/:id', '/new?id={id}#top', '/old/a&b=c?x=1', '/new?id=a%26b%3Dc&x=1#top'],
  ['/old/:id', '/{id}', '/old/%2Fother.test', '/%2Fother.test'],
  ['/old', '/new/{*}', '/old/a/b', '/new/a/b'],
  ['/old', '{*}', '/old', '/'],
  ['/old', '{*}', '/old//other.test', '/other.test'],
  ['/old', '/{*}', '/old/\\other.test', '/%5Cother.test'],
  ['/', 'https://example.com{*}', '/@other.test', 'https://example.com/@other.test'],
])('redirects %s to %s, given %s', async (path, to, sent, location) => {
  const { url } = await startGateway({ routes: [{ path, redirect: { to, status: 308 } }] });
  expect(await send(url + sent)).toMatchObject({ status: 308, headers: { location } });
});

it.each([
  ...['https://{id}.example.com', 'https://example.com{id}', '{id}', '//example.com', '/{other}'].map(
    (to) => ({ redirect: to }),
  ),
  { redirect: { to: '/', status: 304 } },
  { respond: { status: 204, body: 'text' } },
  { respond: { headers: { 'content-length': '1' } } },
  { respond: {}, stickySplit: true },
])('refuses the route %j', (route) => {
  expect(() => createGateway({ routes: [{ path: '/:id', ...route }] })).toThrow(/routes\[0\]\.(re|sticky)/);
});

it('gives a fixed answer', async () => {
  const { url } = await startGateway({
    routes: [
      { path: '/json', respond: { status: 410, headers: { 'X-Why': 'old' }, body: { gone: true } } },
      { path: '/html', respond: { headers: { 'Content-Type': 'text/html' }, body: 'é' } },
    ],
  });
  expect(await send(`${url}/json`)).toMatchObject({
    status: 410,
    headers: { 'x-why': 'old' },
    text: '{"gone":true}',
  });
  expect(await send(`${url}/html`, { method: 'HEAD' })).toMatchObject({
    headers: { 'content-type': 'text/html', 'content-length': '2' },
    text: '',
  });
});
