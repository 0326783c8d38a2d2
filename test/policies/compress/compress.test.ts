import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import zlib from 'node:zlib';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { eventually, open, send, sendMany } from '../../support/client.js';
import { startProxy, startTarget } from '../../support/servers.js';

const TEXT = 'all work and no play '.repeat(200);
const DECODERS = Object.entries({
  gzip: zlib.createGunzip,
  br: zlib.createBrotliDecompress,
  zstd: zlib['createZstdDecompress'],
}).filter(([, create]) => create);
const taking = (coding, more = {}) => ({ headers: { 'accept-encoding': coding, ...more } });

function page(headers = {}, status = 200, body = TEXT) {
  return (_req, res) =>
    res
      .writeHead(status, { 'content-type': 'text/html', 'content-length': body.length, ...headers })
      .end(body);
}

async function start(answer, options = {}) {
  const target = await startTarget(answer);
  return { ...(await startProxy({ targets: [target.url], compress: true, ...options })), target };
}

describe.each(DECODERS)('%s', (coding, decoder) => {
  it('encodes a body and corrects its headers, for HEAD too', async () => {
    const { url } = await start(page({ etag: '"v1"', vary: 'Cookie', 'accept-ranges': 'bytes' }));
    const { headers, body } = await send(url, taking(coding));
    expect(Buffer.concat(await decoder().end(body).toArray()).toString()).toBe(TEXT);
    const expected = {
      'content-encoding': coding,
      vary: 'Cookie, Accept-Encoding',
      etag: `W/"v1~${coding}"`,
    };
    expect(headers).toMatchObject(expected);
    expect(headers['accept-ranges']).toBeUndefined();
    const head = await send(url, { ...taking(coding), method: 'HEAD' });
    expect(head.headers).toMatchObject(expected);
    expect(head.headers['content-length']).toBeUndefined();
  });

  it.each([16_384, 16_385])('encodes a whole body of %i bytes, and states its length', async (size) => {
    const text = TEXT.repeat(4).slice(0, size);
    const { url } = await start(page({ 'cache-control': 'max-age=60' }, 200, text), { cache: true });
    await eventually(async () => expect((await send(url)).headers['x-cache']).toBe('HIT'));
    const { headers, body } = await send(url, taking(coding));
    expect(Buffer.concat(await decoder().end(body).toArray()).toString()).toBe(text);
    expect(headers['content-length']).toBe(String(body.length));
  });

  it('passes each event on at once, and lets the target go when the client leaves', async () => {
    let source;
    const { url } = await start((_req, res) => {
      (source = res).writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    });
    const res = await open(url, taking(coding));
    const events = res.pipe(decoder());
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      source.write(event);
      expect(String(await once(events, 'data'))).toBe(event);
    }
    res.destroy();
    await once(source, 'close');
  });
});

describe('compression', () => {
  it.each([
    ['gzip, deflate, br, zstd', 'br'],
    ['br;q=0.5, gzip', 'gzip'],
    ['*', 'br'],
    ['gzip;q=0', undefined],
    ['identity, gzip;q=0.5', undefined],
    ['', undefined],
  ])('answers "%s" with %s', async (accepts, coding) => {
    const { headers } = await send((await start(page())).url, taking(accepts));
    expect([headers['content-encoding'], headers.vary]).toEqual([coding, 'Accept-Encoding']);
  });

  it.each([
    ['a range', page({ 'content-range': `bytes 0-${TEXT.length - 1}/9999` }, 206), undefined],
    ['no-transform', page({ 'cache-control': 'public, No-Transform' }), undefined],
    ['an encoded body', page({ 'content-encoding': 'own' }), 'own'],
    ['an image', page({ 'content-type': 'image/png' }), undefined],
    ['a short body', page({}, 200, 'all work'), undefined],
  ])('leaves %s alone', async (_name, answer, coding) => {
    const { headers, text } = await send((await start(answer)).url, taking('gzip'));
    expect([headers['content-encoding'], text.slice(0, 8)]).toEqual([coding, 'all work']);
  });

  it('gives the target its own tag back in conditions, but not for a range', async () => {
    const { url, target } = await start((req, res) =>
      req.headers['if-none-match'] === '"v1"'
        ? res.writeHead(304, { etag: '"v1"' }).end()
        : page({ etag: '"v1"' })(req, res),
    );
    const { etag } = (await send(url, taking('br'))).headers;
    expect(await send(url, taking('br', { 'if-none-match': etag }))).toMatchObject({
      status: 304,
      headers: { etag, vary: 'Accept-Encoding' },
    });
    await send(url, { ...taking('br', { 'if-match': etag, 'if-range': etag }), method: 'PUT' });
    expect(target.seen[2].headers).toMatchObject({ 'if-match': '"v1"', 'if-range': etag });
  });

  it('cuts the client off when the body breaks', async () => {
    let source;
    const { url } = await start((_req, res) =>
      (source = res).setHeader('content-type', 'text/plain').write(TEXT),
    );
    const res = await open(url, taking('gzip'));
    source.destroy();
    await expect(res.toArray()).rejects.toThrow('aborted');
  });

  it('holds the target back while the client does not read, and loses nothing', async () => {
    const chunk = randomBytes(1 << 20);
    let [sent, stop] = [0, false];
    const { url } = await start(async (_req, res) => {
      res.setHeader('content-type', 'text/plain');
      for (; !stop && sent < 64; sent++) if (!res.write(chunk)) await once(res, 'drain');
      res.end();
    });
    const res = await open(url, taking('br'));
    for (let before = -1; before !== sent; await new Promise((wake) => setTimeout(wake, 300))) before = sent;
    expect(sent).toBeLessThan(64);
    stop = true;
    const body = zlib.brotliDecompressSync(Buffer.concat(await res.toArray()));
    expect(body.equals(Buffer.concat(Array(sent).fill(chunk)))).toBe(true);
  });

  it.each([
    [1 << 20, 1],
    [100, 4],
  ])('with %i bytes for copies, compresses four cache hits %i times', async (maxCacheBytes, times) => {
    const answer = page({ 'cache-control': 'max-age=60', etag: '"v1"' });
    const { url } = await start(answer, { cache: true, compress: { enabled: true, maxCacheBytes } });
    await eventually(async () => expect((await send(url)).headers['x-cache']).toBe('HIT'));
    const gzip = vi.spyOn(zlib, 'gzipSync');
    onTestFinished(() => gzip.mockRestore());
    const hits = await sendMany(4, url, taking('gzip'));
    expect(hits.map(({ body }) => zlib.gunzipSync(body).toString())).toEqual(Array(4).fill(TEXT));
    expect(gzip).toHaveBeenCalledTimes(times);
    expect((await send(url, taking('gzip', { 'if-none-match': hits[0].headers.etag }))).status).toBe(304);
    expect(await send(url)).toMatchObject({ text: TEXT, headers: { etag: '"v1"' } });
  });
});
