import http from 'node:http';
import { expect, it } from 'vitest';
import { eventually, open } from '../../support/client.js';
import { gate, record } from '../../support/servers.js';
import { brief, startCache, times } from './setup.js';

/** Each request to the target waits in `held` until the test answers it. */
async function startHeld(cache = {}, options = {}) {
  const held = [];
  const started = await startCache((req, res) => held.push(res), cache, options);
  const arrived = (count) => eventually(() => expect(held).toHaveLength(count));
  return { ...started, held, arrived };
}

const leaver = (url) => http.get(url, { agent: false }).on('error', () => {});

it('makes one request for many misses, and pins only the client that led it', async () => {
  const { get, held, arrived, inFlight, proxy } = await startHeld({}, { loadBalancing: { sticky: true } });
  const responses = record(proxy, 'response');
  const first = get();
  await arrived(1);
  const others = times(30, () => get());
  await inFlight(31);
  held[0].end('page');
  expect([brief(await first), (await first).headers['set-cookie'].length]).toEqual(['MISS page', 1]);
  for (const reply of await Promise.all(others)) {
    expect([brief(reply), reply.headers['set-cookie']]).toEqual(['HIT page', undefined]);
    expect(reply.headers['cache-status']).toContain('collapsed');
  }
  await inFlight(0);
  expect([held.length, responses.filter(([, { target }]) => target).length]).toEqual([1, 1]);
});

it.each([
  [{ 'cache-control': 'private' }, {}],
  [{ 'set-cookie': 'id=1' }, {}],
  [{ 'cache-control': 'no-cache', etag: '"1"' }, {}],
  [{ 'cache-control': 'max-age=60' }, { cookie: 'a' }],
])('sends all waiters on together after %j for %j, and later ones do not wait', async (headers, asked) => {
  const { look, held, arrived, inFlight } = await startHeld();
  const replies = times(5, () => look('/', asked));
  await inFlight(5);
  await arrived(1);
  held[0].writeHead(200, headers).end('0');
  await arrived(5);
  replies.push(...times(3, () => look('/', asked)));
  await arrived(8);
  held.forEach((res, index) => index > 0 && res.writeHead(200, headers).end(String(index)));
  expect((await Promise.all(replies)).sort()).toEqual(times(8, (index) => `MISS ${index}`));
});

it('makes one request for each variant', async () => {
  const { get, held, arrived, inFlight } = await startHeld();
  const replies = times(9, (index) => get('/', { 'x-kind': `${index % 3}` }));
  await inFlight(9);
  const answer = (res) => res.writeHead(200, { vary: 'x-kind' }).end(res.req.headers['x-kind']);
  await arrived(1);
  answer(held[0]);
  await arrived(3);
  held.slice(1).forEach(answer);
  expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(times(9, (index) => `${index % 3}`));
  expect(held).toHaveLength(3);
});

it.each(['before the headers', 'in the body'])(
  'serves waiters when the first client leaves %s',
  async (when) => {
    const { url, look, held, arrived, inFlight } = await startHeld();
    const first = leaver(url);
    await arrived(1);
    const waiter = look();
    await inFlight(2);
    if (when === 'in the body')
      await new Promise((resolve) => first.on('response', resolve) && held[0].write('pa'));
    first.destroy();
    await inFlight(1);
    held[0].end(when === 'in the body' ? 'ge' : 'page');
    expect([await waiter, held.length]).toEqual(['HIT page', 1]);
  },
);

it.each(['before the headers', 'in the body'])(
  'cancels the fetch when every client leaves %s',
  async (when) => {
    const { url, held, arrived, inFlight, proxy, target } = await startHeld();
    const clients = [leaver(url)];
    await arrived(1);
    clients.push(leaver(url));
    await inFlight(2);
    if (when === 'in the body')
      await new Promise((resolve) => clients[0].on('response', resolve) && held[0].write('x'));
    for (const client of clients) client.destroy();
    await eventually(() => expect(held[0].destroyed).toBe(true));
    expect(proxy.status().targets[target.url]).toMatchObject({ inFlight: 0, failures: 0 });
  },
);

it('streams a miss, and does not let a client that is not reading hold up the others', async () => {
  const { url, get, held, arrived } = await startHeld({ maxEntryBytes: 9_000_000 });
  const opening = open(url);
  await arrived(1);
  held[0].writeHead(200, { 'content-length': 8_000_001 }).write('x');
  const unread = await opening;
  const waiter = get();
  held[0].end(Buffer.alloc(8_000_000));
  expect([(await waiter).body.length, held.length]).toEqual([8_000_001, 1]);
  expect(Buffer.concat(await unread.toArray()).length).toBe(8_000_001);
});

it('lets waiters go when a body does not end, and then makes nobody wait', async () => {
  const { url, held, arrived, inFlight } = await startHeld();
  const streams = [open(url), open(url)];
  await inFlight(2);
  await arrived(1);
  const ticker = setInterval(() => held.forEach((res) => res.write('tick')), 20);
  await Promise.all(streams).finally(() => clearInterval(ticker));
  const later = [open(url), open(url)];
  await arrived(4);
  for (const res of held) res.end();
  for (const res of await Promise.all(later)) expect(res.headers['x-cache']).toBe('MISS');
});

it('never makes a request for an event stream wait', async () => {
  const { url, held, arrived } = await startHeld();
  const streams = times(2, () => open(url, { headers: { accept: 'text/event-stream' } }));
  await arrived(2);
  for (const res of held) res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  for (const stream of await Promise.all(streams))
    expect(String((await stream[Symbol.asyncIterator]().next()).value)).toBe('data: 1\n\n');
});

it('breaks only the first client when the body is cut, and stores none of it', async () => {
  const { url, look, held, arrived, inFlight, proxy } = await startHeld();
  const opening = open(url);
  await arrived(1);
  const waiter = look();
  await inFlight(2);
  held[0].write('half');
  const first = await opening;
  held[0].destroy();
  await expect(first.toArray()).rejects.toThrow();
  await arrived(2);
  expect(proxy.status().cache.entries).toBe(0);
  held[1].end('whole');
  expect(await waiter).toBe('MISS whole');
});

it('times all of them out on a silent target, which counts against it', async () => {
  const { get, proxy } = await startHeld(
    {},
    { timeout: 200, circuitBreaker: { enabled: true, failureThreshold: 1 } },
  );
  const opened = gate();
  proxy.on('circuit-open', opened.open);
  const replies = await Promise.all(times(3, () => get()));
  for (const { status } of replies) expect([503, 504]).toContain(status);
  await opened;
});

it("counts a lone request's time-out against the target", async () => {
  const { get, proxy, target } = await startHeld({}, { timeout: 200 });
  expect((await get()).status).toBe(504);
  expect(proxy.status().targets[target.url]).toMatchObject({ inFlight: 0, failures: 1 });
});
