import { expect, it } from 'vitest';
import { eventually, open, send } from '../../../support/client.js';
import { gate } from '../../../support/servers.js';
import { bearer, SECRET, sign } from '../../../support/tokens.js';
import { alterDriver, BrokerError, follow, newBroker, post, startGateway } from './support.js';

const events = { mode: 'events', subscribe: ['orders.*', 'stock.>'] };

/** Counts the subscriptions that are open. */
function countSubscriptions() {
  const count = { open: 0 };
  alterDriver((broker) => ({
    subscribe: async (...args) => {
      const subscription = await broker.subscribe(...args);
      count.open++;
      return { close: () => (count.open--, subscription.close()) };
    },
  }));
  return count;
}

it('serves every client from one subscription, with only the events that it may follow', async () => {
  const subscriptions = countSubscriptions();
  const { url } = await startGateway(events, { cache: true, resilience: true });
  const clients = await Promise.all(['', '/orders/*', '/stock/low/eu'].map((path) => follow(url + path)));
  expect(clients[0].res.headers['cache-control']).toContain('no-store');
  for (const path of ['orders/new', 'orders/new/secret', 'users/new', 'stock/low/eu'])
    await post(`${url}/${path}`);
  await eventually(() =>
    expect(clients.map((client) => client.events().map(({ event }) => event))).toEqual([
      ['orders.new', 'stock.low.eu'],
      ['orders.new'],
      ['stock.low.eu'],
    ]),
  );
  expect([(await send(`${url}/users/*`)).status, (await send(`${url}/>/a`)).status]).toEqual([404, 400]);
  expect(subscriptions.open).toBe(1);
  for (const { res } of clients) res.destroy();
  await eventually(() => expect(subscriptions.open).toBe(0));
});

it('keeps a body from writing fields of its own', async () => {
  const { url } = await startGateway(events);
  const client = await follow(url);
  await send(`${url}/orders/new`, { method: 'POST', body: 'a\r\revent: forged\n\nid: 1' });
  await eventually(() =>
    expect(client.events()).toMatchObject([{ event: 'orders.new', data: 'a\n\nevent: forged\n\nid: 1' }]),
  );
});

it("resumes from the broker's history, and then shares the subscription again", async () => {
  const subscriptions = countSubscriptions();
  const { url } = await startGateway(events);
  const publish = (value) => post(`${url}/orders/new`, value);
  const early = await follow(url);
  await publish(1);
  await eventually(() => expect(early.data()).toEqual(['1']));
  early.res.destroy();
  await eventually(() => expect(subscriptions.open).toBe(0));
  await publish(2);
  const live = await follow(url);
  await publish(3);
  const resumed = await follow(url, { 'last-event-id': early.events()[0].id });
  await publish(4);
  await eventually(() =>
    expect([resumed.data(), live.data(), subscriptions.open]).toEqual([['2', '3', '4'], ['3', '4'], 1]),
  );
  const recent = await follow(url, { 'last-event-id': live.events()[0].id });
  await eventually(() => expect([recent.data(), subscriptions.open]).toEqual([['4'], 1]));
});

it.each(['not a position', 'gone-1'])('tells a client that it cannot resume from "%s"', async (id) => {
  const { url } = await startGateway(events);
  const client = await follow(url, { 'last-event-id': id });
  await post(`${url}/orders/new`);
  await eventually(() =>
    expect(client.events().map(({ event }) => event)).toEqual(['breakwater:gap', 'orders.new']),
  );
});

it('drops a client that does not read, and no other', async () => {
  const { url, target, proxy } = await startGateway(events);
  (await open(url)).on('error', () => {});
  let received = 0;
  (await open(url)).on('error', () => {}).on('data', (chunk) => (received += chunk.length));
  const size = 500_000;
  let sent = 0;
  while (proxy.status().targets[target].inFlight > 1 && sent < 100) {
    await post(`${url}/orders/new`, 'x'.repeat(size));
    sent++;
    await eventually(() => expect(received).toBeGreaterThan(sent * size));
  }
  expect(proxy.status().targets[target]).toMatchObject({ inFlight: 1, failures: 0 });
});

it('answers 503 when it cannot subscribe', async () => {
  alterDriver(() => ({ subscribe: () => Promise.reject(new BrokerError('unavailable', false, 'Down')) }));
  const { url } = await startGateway(events);
  expect((await send(url)).json().error).toBe('broker_unavailable');
});

it('ends its streams when their target goes', async () => {
  const { url, proxy } = await startGateway(events);
  const { res } = await follow(url);
  proxy.setTargets([newBroker()]);
  await eventually(() => expect(res.complete).toBe(true));
});

it('ends its streams cleanly when the proxy closes, also those of calls from code', async () => {
  const { url, proxy } = await startGateway(events);
  const { res } = await follow(url, { connection: 'keep-alive' });
  expect(res.headers.connection).toBe('close');
  const text = (await proxy.fetch('/')).text();
  await post(`${url}/orders/new`, 1);
  await proxy.close({ timeout: 60_000 });
  expect(await text).toContain('event: orders.new');
  await eventually(() => expect(res.complete).toBe(true));
});

it('ends a stream that was still subscribing when the proxy began to close', async () => {
  const [asked, subscribed] = [gate(), gate()];
  alterDriver((broker) => ({
    subscribe: (...args) => (asked.open(), subscribed.then(() => broker.subscribe(...args))),
  }));
  const { url, proxy } = await startGateway(events);
  const reply = send(url);
  await asked;
  const closed = proxy.close({ timeout: 60_000 });
  subscribed.open();
  await closed;
  expect((await reply).status).toBe(200);
});

it('ends a stream when its token expires, and no other', async () => {
  const { url } = await startGateway(events, { auth: { jwt: { secret: SECRET }, apiKeys: ['key'] } });
  const until = async (exp) => follow(url, bearer(await sign({ exp })).headers);
  const key = { 'x-api-key': 'key' };
  // The second is further off than a timer reaches.
  const others = [await until(undefined), await until(2 ** 40), await follow(url, key)];
  const expiresAt = Date.now() + 1500;
  const { res } = await until(expiresAt / 1000);
  expect(res.statusCode).toBe(200);
  await eventually(() => expect(res.complete).toBe(true));
  expect(Date.now()).toBeGreaterThan(expiresAt - 50);
  await post(`${url}/orders/new`, 1, key);
  await eventually(() => expect(others.map((client) => client.data())).toEqual([['1'], ['1'], ['1']]));
});
