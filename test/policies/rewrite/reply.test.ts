import express from 'express';
import { describe, expect, it } from 'vitest';
import { send } from '../../support/client.js';
import { HOSTS, mountProxy } from '../../support/hosts.js';
import { startProxy, startTarget } from '../../support/servers.js';

/** TARGET in `location` stands for the target's host and port. */
async function redirect(
  location,
  { base = '', headers = {}, path = '/a/b', ...options } = {},
  host = { create: express },
) {
  const target = await startTarget((_req, res) =>
    res.writeHead(302, { location: location.replace('TARGET', address) }).end(),
  );
  const address = `127.0.0.1:${target.port}`;
  const { url } = await mountProxy(host.create, { targets: [target.url + base], ...options });
  const reply = await send(url + path, { headers: { host: 'edge.test', ...headers } });
  return reply.headers.location.replace(address, 'TARGET');
}

describe('redirects', () => {
  it.each(HOSTS)('get the public origin and prefix on $host', async (host) => {
    expect(await redirect('http://TARGET/login?next=/a#top', {}, host)).toBe(
      `http://edge.test${host.create ? '/api' : ''}/login?next=/a#top`,
    );
  });

  const claims = { 'x-forwarded-proto': 'https', 'x-forwarded-host': 'public.test' };
  it.each([
    ['/login', {}, '/api/login'],
    ['//TARGET/login', {}, 'http://edge.test/api/login'],
    ['HTTP://TARGET', {}, 'http://edge.test/api'],
    ['/v1/login', { base: '/v1' }, '/api/login'],
    ['http://TARGET/v10', { base: '/v1' }, 'http://edge.test/v10'],
    ['/v2/login', { pathRewrite: { '^/api': '/v2' } }, '/api/login'],
    ['/api/login', { pathRewrite: { '^/api': '/api' } }, '/api/login'],
    ['/v2/login', { transform: { request: (req) => ({ url: `/v2${req.url}` }) } }, '/api/login'],
    ['/dir/', { path: '/dir' }, '/api/dir/'],
    ['/', { path: '' }, '/api/'],
    ['http://TARGET/x', { headers: claims }, 'http://edge.test/api/x'],
    ['http://TARGET/x', { headers: claims, trustProxy: true }, 'https://public.test/api/x'],
    ['https://TARGET/x', { headers: claims, trustProxy: true }, 'https://public.test/api/x'],
    [
      'http://TARGET/x',
      { headers: { forwarded: 'proto=https;host="a.test:8"' }, trustProxy: 1 },
      'https://a.test:8/api/x',
    ],
    ['http://TARGET/x', { headers: { host: 'a.test/@b' } }, '/api/x'],
    ['http://edge.test/x', { preserveHostHeader: true }, 'http://edge.test/api/x'],
    ['https://edge.test/a/b', { preserveHostHeader: true }, 'https://edge.test/api/a/b'],
    ['http://edge.test/api/x', { preserveHostHeader: true }, 'http://edge.test/api/x'],
  ])('%s with %j', async (location, options, expected) =>
    expect(await redirect(location, options)).toBe(expected),
  );

  it.each([
    'https://other.test/x',
    '//other.test',
    'next',
    '../up',
    '?page=2',
    'app://open',
    'http://[bad/',
    'http://TARGET.other.test/',
    '',
  ])('leave %j alone', async (location) => expect(await redirect(location)).toBe(location));

  it('can be left alone altogether', async () => {
    expect(await redirect('http://TARGET/x', { rewriteRedirects: false })).toBe('http://TARGET/x');
  });

  it('never turn a path into another host', async () => {
    const location = await redirect('/v1//other.test/', { base: '/v1' }, { create: undefined });
    expect(new URL(location, 'http://edge.test').host).toBe('edge.test');
  });
});

it.each([
  [undefined, 'a=1; Domain=in.test; Path=/x', 'a=1; Domain=in.test; Path=/x'],
  [
    { domain: 'out.test', path: '/api' },
    'a=path=1; domain=in.test;Path=/; HttpOnly',
    'a=path=1; domain=out.test; Path=/api; HttpOnly',
  ],
  [{ domain: '' }, 'a=1; Domain=in.test; Secure', 'a=1; Secure'],
  [{ domain: 'out.test', path: '/api' }, 'a=1', 'a=1'],
  [{ domain: { 'in.test': 'out.test' } }, 'a=1; Domain=.In.test', 'a=1; Domain=out.test'],
  [{ domain: { 'in.test': 'out.test' } }, 'a=1; Domain=constructor', 'a=1; Domain=constructor'],
  [{ path: { '/x': '/y', '*': '/$&' } }, 'a=1; Path=/X', 'a=1; Path=/$&'],
])('rewriteCookies %j on %s', async (rewriteCookies, cookie, expected) => {
  const target = await startTarget((_req, res) => res.setHeader('set-cookie', [cookie, 'b=2']).end());
  const { url } = await startProxy({ targets: [target.url], rewriteCookies });
  expect((await send(url)).headers['set-cookie']).toEqual([expected, 'b=2']);
});
