import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../../support/client.js';
import { listen, makeProxy } from '../../support/servers.js';
import { hangUp, startTargets, texts, urls } from '../../support/targets.js';

async function start(options = {}) {
  const [a, b] = await startTargets('a', 'b');
  const proxy = makeProxy({ targets: urls([a, b]), ...options });
  return { a, b, proxy, url: (await listen(proxy)).url };
}

it('finishes what a drained target has, and moves its sticky sessions', async () => {
  const { a, proxy, url } = await start({ loadBalancing: { sticky: true } });
  const headers = { cookie: (await send(url)).headers['set-cookie'][0].split(';')[0] };
  let held;
  a.answer = (_req, res) => (held = res);
  const underWay = send(url, { headers });
  await eventually(() => expect(held).toBeDefined());
  proxy.drain(a.url);
  expect((await send(url, { headers })).text).toBe('b');
  held.end('finished');
  expect((await underWay).text).toBe('finished');
  expect(proxy.status()).toMatchObject({ status: 'up', targets: { [a.url]: { drained: true } } });
});

it('uses a drained target for no retry, and not as a last resort', async () => {
  const { a, b, proxy, url } = await start({ resilience: true });
  proxy.drain(a.url);
  b.answer = hangUp;
  await sendMany(8, url);
  expect(proxy.status().targets[a.url].requests).toBe(0);
});

it('answers 503 when all are drained, until one is enabled', async () => {
  const { a, b, proxy, url } = await start({ resilience: true });
  const events = [];
  proxy.on('target-drained', (target) => events.push(target));
  for (const target of [a.url, a.url, `${b.url}/`]) proxy.drain(target);
  expect(events).toEqual(urls([a, b]));
  expect([(await send(url)).json().error, proxy.status().status]).toEqual(['no_target', 'down']);
  proxy.enable(b.url);
  expect((await send(url)).text).toBe('b');
});

it('remembers the drain of a target that leaves and comes back', async () => {
  const { a, b, proxy, url } = await start();
  proxy.drain(a.url);
  proxy.setTargets([b.url]);
  proxy.setTargets(urls([a, b]));
  expect(texts(await sendMany(3, url))).toEqual(['b', 'b', 'b']);
  expect(() => proxy.drain('http://127.0.0.1:1')).toThrow('no target');
});

it('holds for a handler with options of its own', async () => {
  const { a, proxy } = await start();
  const { url } = await listen(proxy.with({ timeout: 5000 }));
  proxy.drain(a.url);
  expect(texts(await sendMany(3, url))).toEqual(['b', 'b', 'b']);
});
