import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';
import { dial, head } from '../../support/wire.js';

/** Holds `count` replies in a response hook, and lets them all go in one turn. */
async function repliesInOneTurn(count) {
  const target = await startTarget((req, res) => res.end(`reply ${req.url}.`));
  const held = [];
  const proxy = makeProxy({
    targets: [target.url],
    transform: { response: () => new Promise((release) => held.push(release)) },
  });
  const storage = new AsyncLocalStorage();
  const responses = [];
  const finished = [];
  const { port } = await listen((req, res) => {
    responses.push(res.on('finish', () => finished.push([req.url, storage.getStore()])));
    storage.run(req.url, () => proxy(req, res));
  });
  const clients = await Promise.all(Array.from({ length: count }, () => dial(port)));
  clients.forEach((client, index) => client.socket.write(head(`GET /${index}`)));
  await eventually(() => expect(held).toHaveLength(count));
  await nextTurn();
  for (const release of held) release();
  // Runs once every promise has settled, and before the turn ends.
  await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
  const written = () => responses.filter((res) => res.writableEnded).length;
  return { proxy, clients, responses, finished, written };
}

it('writes 64 replies at once and the rest at the end of the turn, each in its own async context', async () => {
  const { clients, finished, written } = await repliesInOneTurn(70);
  expect(written()).toBe(64);
  await nextTurn();
  expect(written()).toBe(70);
  await Promise.all(clients.map((client, index) => client.receives(`reply /${index}.`)));
  expect(finished).toHaveLength(70);
  expect(finished.filter(([url, context]) => url !== context)).toEqual([]);
});

it('gives way to an answer or a disconnection that comes while a reply waits', async () => {
  const { proxy, clients, responses } = await repliesInOneTurn(3);
  const responseTo = (url) => responses.find((res) => res.req.url === url);
  responseTo('/0').writeHead(418, { 'content-length': 4 }).end('mine');
  responseTo('/1').destroy();
  await clients[2].receives('reply /2.');
  await clients[0].receives('mine');
  await proxy.close();
  expect(responseTo('/0').statusCode).toBe(418);
  expect(responseTo('/1').headersSent).toBe(false);
});

it('answers from the cache a client that closes its side with the request', async () => {
  const target = await startTarget((_req, res) => res.setHeader('cache-control', 'max-age=60').end('kept'));
  const { port } = await listen(makeProxy({ targets: [target.url], cache: true }));
  const [first, second] = [await dial(port), await dial(port)];
  first.socket.write(head('GET /'));
  await first.receives('kept');
  second.socket.end(head('GET /'));
  await second.receives('kept');
  expect(second.text).toMatch(/x-cache: HIT/i);
});
