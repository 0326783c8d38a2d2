import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { folderWith, startGateway } from '../support/gateway.js';

async function start(options = {}, path = '/site') {
  const baseDir = folderWith({
    'outside.txt': 'private',
    'public/.env': 'private',
    'public/index.html': 'home',
    'public/a b.css': '0123456789',
    'public/docs/index.html': 'docs',
  });
  const route = { path, static: { root: 'public', ...options }, responseHeaders: { set: { 'x-rule': '1' } } };
  return (await startGateway({ routes: [route] }, { baseDir })).url;
}

describe('a static folder', () => {
  it('serves files with types, validators and ranges', async () => {
    const file = `${await start({ maxAge: '1h' })}/site/a%20b.css`;
    const { text, headers } = await send(file);
    expect(text).toBe('0123456789');
    expect(headers).toMatchObject({
      'content-type': 'text/css; charset=utf-8',
      'cache-control': 'public, max-age=3600',
      'x-rule': '1',
    });
    expect((await send(file, { headers: { 'if-none-match': headers.etag } })).status).toBe(304);
    expect(await send(file, { headers: { range: 'bytes=2-3' } })).toMatchObject({ status: 206, text: '23' });
    expect(await send(file, { headers: { range: 'bytes=50-' } })).toMatchObject({
      status: 416,
      headers: { 'content-range': 'bytes */10' },
    });
    expect((await send(file, { method: 'POST' })).status).toBe(405);
  });

  it("redirects to a folder's slash, on this host", async () => {
    const url = await start();
    expect((await send(`${url}/site?x=1`)).headers.location).toBe('/site/?x=1');
    expect((await send(`${url}/site/docs`)).headers.location).toBe('/site/docs/');
    expect((await send(`${url}/site/docs/`)).text).toBe('docs');
    expect((await send(`${await start({}, '/')}//docs`)).headers.location).toBe('/docs/');
  });

  it('serves nothing hidden or outside it', async () => {
    const url = await start();
    const paths = {
      '.env': 404,
      '%2eenv': 404,
      nothing: 404,
      '../outside.txt': 400,
      '..%2foutside.txt': 400,
    };
    for (const [path, status] of Object.entries({ ...paths, '%00': 400, '%ff': 400 })) {
      const reply = await send(`${url}/site/${path}`);
      expect([path, reply.status, Object.keys(reply.json())]).toEqual([path, status, ['error', 'message']]);
    }
  });

  it('falls back for pages, but not for a missing script', async () => {
    const url = await start({ fallback: 'index.html', maxAge: '1h' });
    expect(await send(`${url}/site/users/7`, { headers: { accept: 'text/html' } })).toMatchObject({
      text: 'home',
      headers: { 'cache-control': 'public, max-age=0' },
    });
    expect((await send(`${url}/site/old.js`, { headers: { accept: '*/*' } })).status).toBe(404);
  });
});

describe('a built app', () => {
  const files = {
    'index.html': 'home',
    'index.html.gz': 'home gz',
    'assets/a.js': 'plain',
    'assets/a.js.br': 'br',
    'assets/a.js.gz': 'gzip',
    'assets/a.js.zst': 'zstd',
    'gone.js.br': 'br',
  };
  async function startApp(precompressed = true) {
    const routes = [
      { static: { root: folderWith(files), fallback: 'index.html', precompressed, immutable: ['assets'] } },
    ];
    const { url } = await startGateway({ routes });
    return (path, coding, more = {}) => send(url + path, { headers: { 'accept-encoding': coding, ...more } });
  }

  it.each(['br', 'gzip', 'zstd'])('sends the %s file with the type of the plain one', async (coding) => {
    const get = await startApp();
    const { text, headers } = await get('/assets/a.js', coding);
    expect(text).toBe(coding);
    expect(headers).toMatchObject({
      'content-encoding': coding,
      'content-type': 'text/javascript; charset=utf-8',
      'cache-control': 'public, max-age=31536000, immutable',
      vary: 'Accept-Encoding',
    });
    expect((await get('/assets/a.js', coding, { 'if-none-match': headers.etag })).status).toBe(304);
    const failed = await get('/assets/a.js', coding, { 'if-match': '"other"' });
    expect([failed.status, failed.headers['content-encoding']]).toEqual([412, undefined]);
  });

  it('does so for the index and the fallback, but not for ranges, or unasked', async () => {
    const get = await startApp();
    for (const path of ['/', '/users/7'])
      expect(await get(path, 'br, gzip', { accept: 'text/html' })).toMatchObject({
        text: 'home gz',
        headers: { 'cache-control': 'public, max-age=0' },
      });
    expect((await get('/assets/a.js', 'br', { range: 'bytes=0-1' })).text).toBe('pl');
    expect((await get('/assets/a.js', 'identity')).text).toBe('plain');
    expect((await get('/gone.js', 'br')).status).toBe(404);
    expect((await (await startApp(false))('/assets/a.js', 'br')).text).toBe('plain');
  });
});
