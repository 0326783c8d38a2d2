import { posix } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { assertSafePath, escapeUrl, splitUrl } from '../../../src/core/http/path.js';
import { send, sendRaw } from '../../support/client.js';
import { HOSTS, mountProxy, ROUTERS } from '../../support/hosts.js';
import { startProxy, startTarget } from '../../support/servers.js';
import { head } from '../../support/wire.js';

const AS_SENT = [
  '/',
  '/a//b',
  '/a%2Fb%2f',
  '/a%20b',
  '/a/',
  '/a?a=1&a=2',
  '/a?',
  '/%',
  '/%zz?%',
  '/a;b=1',
  '/a?x=/../',
  '/.well-known/..a/...',
  "/{a}|'?[]=^",
];
const CLIMBING = [
  '/..',
  '/../x',
  '/a/../../x',
  '/./x',
  '/%2e%2e/x',
  '/.%2E/x',
  '/a%2f..%2fx',
  '/..%5cx',
  '/..\\x',
  '/..;/x',
  '/..?a',
  '/..#',
];

describe.each(HOSTS)('on $host', ({ create }) => {
  it('forwards path and query as sent', async () => {
    const target = await startTarget();
    const { url } = await mountProxy(create, { targets: [`${target.url}/base/`] });
    for (const path of AS_SENT) await send(url + path);
    expect(target.seen.map((seen) => seen.url)).toEqual(AS_SENT.map((path) => `/base${path}`));
  });

  it('refuses dot segments', async () => {
    const target = await startTarget();
    const { url } = await mountProxy(create, { targets: [`${target.url}/base`] });
    for (const path of CLIMBING) expect([path, (await send(url + path)).status]).toEqual([path, 400]);
    expect(target.seen).toEqual([]);
  });

  it('never lets the request choose the host', async () => {
    const [target, other] = [await startTarget(), await startTarget()];
    const { port, prefix } = await mountProxy(create, { targets: [target.url] });
    const authority = `127.0.0.1:${other.port}`;
    for (const path of [
      `${other.url}${prefix}/x?a`,
      `HTTP://u@${authority}${prefix}/x?a`,
      `${prefix}/@${authority}`,
    ])
      await sendRaw(port, head(`GET ${path}`, 'Connection: close'));
    expect(target.seen.map((seen) => seen.url)).toEqual(['/x?a', '/x?a', `/@${authority}`]);
    expect(other.seen).toEqual([]);
  });
});

it.each(ROUTERS)('adds no slash to the bare prefix on $host', async ({ create }) => {
  const target = await startTarget();
  for (const base of ['', '/base']) {
    const { url } = await mountProxy(create, { targets: [target.url + base] });
    for (const rest of ['', '?x=1', '/?x=1']) await send(url + rest);
  }
  expect(target.seen.map(({ url }) => url)).toEqual([
    '/',
    '/?x=1',
    '/?x=1',
    '/base',
    '/base?x=1',
    '/base/?x=1',
  ]);
});

it('keeps leading slashes, and refuses targets that are not paths', async () => {
  const target = await startTarget();
  const { url, port } = await startProxy({ targets: [target.url] });
  await send(`${url}//a.test//`);
  for (const line of ['OPTIONS *', 'GET ftp://a.test/'])
    expect(await sendRaw(port, head(line, 'Connection: close'))).toMatch(/^HTTP\/1.1 400/);
  expect(target.seen.map((seen) => seen.url)).toEqual(['//a.test//']);
});

describe('any path', () => {
  const pieces = ['/', '/', '.', '..', '%2e', '%2E', '%2f', '%5C', '\\', ';', 'a', '%20', '?', '&'];
  const paths = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => `/${parts.join('')}`);
  const seeded = { seed: 2, numRuns: 3000 };

  it('is refused exactly when some server would see a dot segment', () => {
    const property = fc.property(paths, (url) => {
      const { path } = splitUrl(url);
      const segments = decodeURIComponent(path)
        .split(/[/\\]/)
        .map((segment) => segment.split(';')[0]);
      if (segments.includes('.') || segments.includes('..'))
        return void expect(() => assertSafePath(path)).toThrow();
      assertSafePath(path);
      expect(posix.normalize(`/base${segments.join('/')}`)).toMatch(/^\/base\//);
      expect(new URL(`http://a.test/base${path}`).pathname).toMatch(/^\/base\//);
    });
    fc.assert(property, seeded);
  });

  it('splits without loss, with or without an origin', () => {
    const property = fc.property(
      paths,
      fc.constantFrom('', 'http://a.test', 'HTTPS://u:p@[::1]:8'),
      (url, origin) => {
        const { path, query } = splitUrl(origin + url);
        expect(path + query).toBe(url);
        expect(path).not.toContain('?');
      },
    );
    fc.assert(property, seeded);
  });

  it('is escaped to what fits a request line and decodes to the same', () => {
    const property = fc.property(fc.string({ unit: 'binary' }), (text) => {
      fc.pre(!text.includes('%'));
      expect(escapeUrl(text)).toMatch(/^[\x21-\x7e]*$/);
      expect(decodeURIComponent(escapeUrl(text))).toBe(text);
    });
    fc.assert(property, { ...seeded, numRuns: 500 });
  });
});
