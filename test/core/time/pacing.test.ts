import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { eventually, sendMany } from '../../support/client.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';
import { statuses } from '../../support/targets.js';
import { dial, head } from '../../support/wire.js';

const numbers = (count) => Array.from({ length: count }, (_, index) => index);

/** Hands the proxy `count` requests in one turn, on a clock that only the test moves. */
async function burst(count, { newConnections = false } = {}) {
  const target = await startTarget();
  const proxy = makeProxy({ targets: [target.url] });
  const storage = new AsyncLocalStorage();
  const started = [];
  proxy.on('request', () => started.push(storage.getStore()));
  const held = [];
  const { port } = await listen((req, res) =>
    req.url === '/first' ? res.end('hello') : held.push(() => proxy(req, res)),
  );
  const clients = await Promise.all(numbers(count).map(() => dial(port)));
  for (const client of newConnections ? [] : clients) client.socket.write(head('GET /first'));
  for (const client of newConnections ? [] : clients) await client.receives('hello');
  for (const client of clients) client.socket.write(head('GET /'));
  await eventually(() => expect(held).toHaveLength(count));

  const clock = { time: performance.now() };
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => clock.time);
  onTestFinished(() => spy.mockRestore());
  held.forEach((release, index) => storage.run(index, release));
  const answered = () => Promise.all(clients.map((client) => client.receives('\r\nok')));
  return { proxy, started, clock, answered };
}

it('starts 64 requests at once and 16 more in each turn, in order and in their own async context', async () => {
  const { started, answered } = await burst(100);
  const counts = [started.length];
  while (counts.length < 4) counts.push(await nextTurn().then(() => started.length));
  expect(counts).toEqual([64, 80, 96, 100]);
  expect(started).toEqual(numbers(100));
  await answered();
});

it('starts only 2 in a turn that has seen a new connection', async () => {
  const { started, answered } = await burst(100, { newConnections: true });
  await nextTurn();
  expect(started).toHaveLength(64 + 2);
  await answered();
});

it('is not stopped by fake timers', async () => {
  const proxy = makeProxy({ targets: [(await startTarget()).url] });
  const { url } = await listen(proxy);
  vi.useFakeTimers({ toFake: ['setImmediate'] });
  onTestFinished(() => void vi.useRealTimers());
  expect(new Set(statuses(await sendMany(70, url)))).toEqual(new Set([200]));
});

it("starts more after a turn that was long with the app's other work", async () => {
  const { started, clock, answered } = await burst(120);
  clock.time += 19.9;
  await nextTurn();
  expect(started).toHaveLength(64 + 40);
  await answered();
});

it('lets waiting requests finish when the proxy closes', async () => {
  const { proxy, answered } = await burst(100);
  expect(proxy.status().inFlight).toBe(100);
  await proxy.close();
  await answered();
});

it('sends nothing for a waiting request that has been cut', async () => {
  const { proxy, started } = await burst(200);
  await proxy.close({ timeout: 0 });
  const sent = started.length;
  for (let turn = 0; turn < 10; turn++) await nextTurn();
  expect(started).toHaveLength(sent);
  expect(sent).toBeLessThan(200);
});
