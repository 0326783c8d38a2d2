import express from 'express';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { mountProxy, ROUTERS } from '../../support/hosts.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';

async function sent(pathRewrite, path, create = express) {
  const target = await startTarget((req, res) => res.end(req.url));
  const { url } = await mountProxy(create, { targets: [`${target.url}/base`], pathRewrite, timeout: 1000 });
  const reply = await send(url + path);
  return reply.status === 200 ? reply.text : reply.json().error;
}

describe.each(ROUTERS)('on $host', ({ create }) => {
  it.each([
    [{ '^/api': '/v2' }, '/users?a=1', '/base/v2/users?a=1'],
    [{ '^/api$': '/root' }, '?a=1', '/base/root?a=1'],
    [{ '^/other': '/x' }, '/users', '/base/users'],
  ])('%o sees the prefix and no query in %s', async (rules, path, expected) => {
    expect(await sent(rules, path, create)).toBe(expected);
  });
});

it.each([
  ['the first match wins', { '^/api/a': '/one', '^/api': '/two', one: 'three' }, '/a', '/base/one'],
  ['groups', { '^/api/(\\w+)/(\\d+)': '/$2/$1' }, '/users/7', '/base/7/users'],
  ['a missing slash is added', { '^/api/': '' }, '/a%2Fb', '/base/a%2Fb'],
  ['nothing left', { '^/api': '' }, '', '/base'],
  ['a query joins the request’s', { '^/api/(.*)': '/find?name=$1' }, '/x?a=1', '/base/find?name=x&a=1'],
  ['text is encoded as UTF-8', { '^/api': '/café au' }, '/x', '/base/caf%C3%A9%20au/x'],
  ['a function', (path, req) => `${path}/${req.method}`, '/x?a', '/base/api/x/GET?a'],
  ['an async function', async () => '/later', '/x', '/base/later'],
  ['a function that returns nothing', () => {}, '/x', '/base/x'],
  ['a URL stays a path', () => 'http://other.test/x', '/', '/base/http://other.test/x'],
  ['line breaks stay text', () => '/a\r\nb: c', '/', '/base/a%0D%0Ab:%20c'],
  ['a dot segment made by cutting', { '^/api/v1': '/inner/' }, '/v1../x', 'bad_request'],
  ['a dot segment made by decoding', (path) => decodeURIComponent(path), '/%252e%252e/x', 'bad_request'],
  ['a throw', (path) => decodeURIComponent(path), '/%', 'hook_failed'],
  ['a result that is not text', () => 5, '/', 'hook_failed'],
  ['a function that never settles', () => new Promise(() => {}), '/', 'timeout'],
])('%s', async (_name, pathRewrite, path, expected) => expect(await sent(pathRewrite, path)).toBe(expected));

it('refuses a dot segment in a mount parameter', async () => {
  const target = await startTarget();
  const proxy = makeProxy({ targets: [target.url], pathRewrite: { '^/t': '/tenants' } });
  const { url } = await listen(express().use('/t/:tenant', proxy));
  expect([(await send(`${url}/t/%2e%2e/admin`)).status, target.seen]).toEqual([400, []]);
});

it.each([
  ['/api', '^/api', '/API/secret'],
  ['/myApi', '^\\/myApi', '/myapi/secret'],
  ['/api', '^/(?:api|other)', '/Api/secret'],
])('keeps a request to %s inside the prefix that %s gives, as %s', async (mount, rule, path) => {
  const target = await startTarget((req, res) => res.end(req.url));
  const proxy = makeProxy({ targets: [target.url], pathRewrite: { [rule]: '/public' } });
  const { url } = await listen(express().use(mount, proxy));
  expect((await send(url + path)).text).toBe('/public/secret');
});
