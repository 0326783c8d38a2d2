import { randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import { eventually, open, send } from '../../support/client.js';
import { listen, makeRegistry, startTarget } from '../../support/servers.js';
import { brief, counting, startCache, times } from './setup.js';

it('holds maxSize entries under endless queries, and keeps those in use', async () => {
  const { look, proxy } = await startCache({}, { maxSize: 5 });
  for (let query = 0; query < 30; query++) await look(query % 3 === 0 ? '/hot' : `/?q=${query}`);
  expect(proxy.status().cache.entries).toBe(5);
  expect(await look('/hot')).toBe('HIT 1');
  await proxy.purge();
  expect(proxy.status().cache).toEqual({ entries: 0, bytes: 0 });
});

it('holds maxBytes, counting keys as well as bodies', async () => {
  const { get, proxy } = await startCache((req, res) => res.end(Buffer.alloc(5000)), { maxBytes: 50_000 });
  for (let query = 0; query < 10; query++) await get(`/?${query}${'x'.repeat(5000)}`);
  expect(proxy.status().cache.entries).toBe(4);
  expect(proxy.status().cache.bytes).toBeLessThanOrEqual(50_000);
});

it.each([
  [300_000, true, 'HIT'],
  [300_000, false, 'HIT'],
  [300_001, true, 'MISS'],
  [300_001, false, 'MISS'],
  [5_000_000, false, 'MISS'],
])('relays %i bytes whole (length stated: %s), and then it is a %s', async (size, stated, expected) => {
  const body = randomBytes(size);
  const answer = (req, res) => res.writeHead(200, stated ? { 'content-length': size } : {}).end(body);
  const { get } = await startCache(answer, { maxEntryBytes: 300_000 });
  const replies = [await get(), await get()];
  expect(replies.map((reply) => reply.body.equals(body))).toEqual([true, true]);
  expect(replies[1].headers['x-cache']).toBe(expected);
});

it('stores no reply that is shorter than it said', async () => {
  const { get, proxy } = await startCache((req, res) =>
    res.writeHead(200, { 'content-length': 9 }).write('half', () => res.destroy()),
  );
  await expect(get()).rejects.toThrow();
  expect(proxy.status().cache.entries).toBe(0);
});

it('caps the bodies that are being copied, and gets the room back', async () => {
  const held = [];
  const answer = (req, res) => held.push(res) && res.write(Buffer.alloc(40_000));
  const { url, proxy } = await startCache(answer, { maxBytes: 100_000 });
  const round = async (count) => {
    const replies = await Promise.all(times(count, (index) => open(`${url}/${count}/${index}`)));
    const sizes = replies.map(() => 0);
    replies.forEach((res, index) => res.on('data', (chunk) => (sizes[index] += chunk.length)));
    await eventually(() => expect(sizes).toEqual(times(count, () => 40_000)));
    return replies;
  };
  const finish = async (res, reply) => new Promise((ended) => reply.on('end', ended) && res.end());
  const replies = await round(3);
  let stored = 0;
  for (const res of held.splice(0)) {
    await finish(res, replies[Number(res.req.url.at(-1))]);
    stored += proxy.status().cache.entries;
    await proxy.purge(res.req.url);
  }
  expect(stored).toBe(2);
  const [again] = await round(1);
  await finish(held[0], again);
  expect(proxy.status().cache.entries).toBe(1);
});

it('runs the response hooks on every delivery, and lets none of them change the entry', async () => {
  const response = (res) => {
    res.body[0]++;
    res.headers.link.push('</c>');
  };
  const headers = { 'content-type': 'application/octet-stream', link: ['</a>', '</b>'] };
  const { get } = await startCache(headers, {}, { transform: { response } });
  for (const expected of ['MISS 2', 'HIT 2', 'HIT 2']) {
    const reply = await get();
    expect([brief(reply), reply.headers.link]).toEqual([expected, '</a>, </b>, </c>']);
  }
});

it('serves proxy.fetch, whose caller cannot change the entry', async () => {
  const { proxy } = await startCache({});
  for (const expected of ['MISS', 'HIT', 'HIT']) {
    const response = await proxy.fetch('/a');
    const { value } = await response.body.getReader().read();
    expect([response.headers.get('x-cache'), Buffer.from(value).toString()]).toEqual([expected, '1']);
    value.fill(0);
  }
});

it('keeps its entries through an update that leaves the cache block alone', async () => {
  const target = await startTarget(counting());
  const registry = makeRegistry();
  const options = { targets: [target.url], cache: true };
  const { url } = await listen(registry.register('kept', options));
  await send(url);
  registry.update('kept', { ...options, timeout: 9000 });
  expect(brief(await send(url))).toBe('HIT 1');
  registry.update('kept', { ...options, cache: { enabled: true, ttl: 5 } });
  expect(brief(await send(url))).toBe('MISS 2');
});
