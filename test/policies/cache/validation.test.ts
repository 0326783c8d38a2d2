import { describe, expect, it } from 'vitest';
import { brief, httpDate, startCache, stopClock } from './setup.js';

const MODIFIED = 'Wed, 01 Jan 2020 00:00:00 GMT';
const page = (req, res) =>
  res
    .writeHead(200, { etag: '"v1"', 'last-modified': MODIFIED, 'content-type': 'text/plain' })
    .end('0123456789');

describe('revalidation', () => {
  it("asks with the entry's validators, and takes the 304's headers", async () => {
    const travel = stopClock();
    const { get, look, seen } = await startCache((req, res) => {
      if (req.headers['if-none-match'] !== '"v1"') return page(req, res);
      res
        .writeHead(304, { 'cache-control': 'max-age=500', 'x-new': 'yes', 'content-encoding': 'gzip' })
        .end();
    });
    await get();
    travel(61);
    const reply = await get('/', { 'if-none-match': '"mine"' });
    expect(seen[1].headers).toMatchObject({ 'if-none-match': '"v1"', 'if-modified-since': MODIFIED });
    expect([reply.status, brief(reply)]).toEqual([200, 'HIT 0123456789']);
    expect(reply.headers).toMatchObject({
      'x-new': 'yes',
      'content-type': 'text/plain',
      'content-length': '10',
    });
    expect(reply.headers['content-encoding']).toBeUndefined();
    expect(reply.headers['cache-status']).toContain('fwd=stale; fwd-status=304');
    travel(400);
    expect([await look(), seen.length]).toEqual(['HIT 0123456789', 2]);
  });

  it('asks again in full when the 304 is about another version', async () => {
    let version = 1;
    const { look, seen } = await startCache((req, res) => {
      res.writeHead(req.headers['if-none-match'] ? 304 : 200, {
        etag: `"${version}"`,
        'cache-control': 'no-cache',
      });
      res.end(String(version));
    });
    await look();
    version = 2;
    expect([await look(), seen.length]).toEqual(['MISS 2', 3]);
  });

  it('drops an entry whose resource has gone', async () => {
    let status = 200;
    const { get, proxy } = await startCache((req, res) => res.writeHead(status).end());
    await get();
    status = 404;
    await get('/', { 'cache-control': 'no-cache' });
    expect(proxy.status().cache.entries).toBe(0);
  });
});

describe("a client's conditions", () => {
  it.each([
    [{ 'if-none-match': '"v1"' }, 304],
    [{ 'if-none-match': '"a,b", W/"v1"' }, 304],
    [{ 'if-none-match': '*' }, 304],
    [{ 'if-none-match': '"v0"', 'if-modified-since': MODIFIED }, 200],
    [{ 'if-modified-since': MODIFIED }, 304],
    [{ 'if-modified-since': 'Wednesday, 01-Jan-20 00:00:00 GMT' }, 304],
    [{ 'if-modified-since': 'Wed Jan  1 00:00:00 2020' }, 304],
    [{ 'if-modified-since': 'Tue, 31 Dec 2019 23:59:59 GMT' }, 200],
    [{ 'if-modified-since': '3000' }, 200],
  ])('%j gets %i, on a miss that fills the cache and on a hit', async (headers, status) => {
    const { get, look, seen } = await startCache(page);
    for (const result of ['MISS', 'HIT']) {
      const reply = await get('/', headers);
      expect([reply.status, reply.headers['x-cache'], reply.headers.etag]).toEqual([status, result, '"v1"']);
    }
    expect([await look(), seen.length]).toEqual(['HIT 0123456789', 1]);
  });

  it('go to the target for replies that cannot be shared', async () => {
    const { get, seen } = await startCache((req, res) =>
      res
        .writeHead(req.headers['if-none-match'] ? 304 : 200, { etag: '"v1"', 'cache-control': 'private' })
        .end('x'),
    );
    const known = { 'if-none-match': '"v1"' };
    for (const headers of [{ ...known, cookie: 'a' }, known, known])
      expect((await get('/', headers)).status).toBe(304);
    expect(seen.map(({ headers }) => headers['if-none-match'])).toEqual(['"v1"', undefined, '"v1"']);
  });

  it.each([{ 'if-match': '"v0"' }, { 'if-unmodified-since': httpDate() }])(
    '%j is left to the target',
    async (headers) => {
      const { get, seen } = await startCache(page);
      await get();
      expect((await get('/', headers)).headers['cache-status']).toBe('breakwater; fwd=bypass');
      expect(seen[1].headers).toMatchObject(headers);
    },
  );
});

describe('Range and HEAD', () => {
  it.each([
    [{ range: 'bytes=2-4' }, 206, 'bytes 2-4/10', '234'],
    [{ range: 'bytes=7-99' }, 206, 'bytes 7-9/10', '789'],
    [{ range: 'bytes=8-' }, 206, 'bytes 8-9/10', '89'],
    [{ range: 'bytes=-3' }, 206, 'bytes 7-9/10', '789'],
    [{ range: 'bytes=-99' }, 206, 'bytes 0-9/10', '0123456789'],
    [{ range: 'bytes=10-' }, 416, 'bytes */10', ''],
    [{ range: 'bytes=-0' }, 416, 'bytes */10', ''],
    [{ range: 'bytes=4-2' }, 200, undefined, '0123456789'],
    [{ range: 'bytes=0-1,4-5' }, 200, undefined, '0123456789'],
    [{ range: 'bytes=0-0', 'if-range': '"v1"' }, 206, 'bytes 0-0/10', '0'],
    [{ range: 'bytes=0-0', 'if-range': MODIFIED }, 206, 'bytes 0-0/10', '0'],
    [{ range: 'bytes=0-0', 'if-range': 'W/"v1"' }, 200, undefined, '0123456789'],
    [{ range: 'bytes=0-0', 'if-range': '"v0"' }, 200, undefined, '0123456789'],
  ])('%j gets %i', async (headers, status, range, text) => {
    const { get } = await startCache(page);
    await get();
    const reply = await get('/', headers);
    expect([reply.status, reply.headers['content-range'], brief(reply)]).toEqual([
      status,
      range,
      `HIT ${text}`,
    ]);
  });

  it('answers HEAD from GET, and never GET from HEAD', async () => {
    const { get, look, seen } = await startCache(page);
    await get('/', {}, { method: 'HEAD' });
    expect(await look()).toBe('MISS 0123456789');
    const head = await get('/', {}, { method: 'HEAD' });
    expect([brief(head), head.headers['content-length']]).toEqual(['HIT ', '10']);
    expect(seen.map(({ method }) => method)).toEqual(['HEAD', 'GET']);
  });
});
