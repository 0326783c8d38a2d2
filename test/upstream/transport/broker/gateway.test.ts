import { createGateway, statusPage } from 'breakwater';
import { expect, it, onTestFinished } from 'vitest';
import { eventually, send } from '../../../support/client.js';
import { listen, makeRegistry, startTarget } from '../../../support/servers.js';
import { newBroker, post, startWorker } from './support.js';

it('serves calls and jobs from a config', async () => {
  const target = newBroker();
  await startWorker(target, { sum: ([a, b]) => a + b });
  await startWorker(target, { sum: ([a, b]) => a + b }, { mode: 'queue' });
  const gateway = createGateway({
    listen: { host: '127.0.0.1', port: 0 },
    services: {
      calc: { targets: [target] },
      jobs: { targets: [target], broker: { name: 'calc', mode: 'queue' } },
    },
    routes: [
      { path: '/calc', service: 'calc' },
      { path: '/later', service: 'jobs' },
    ],
  });
  onTestFinished(() => gateway.close());
  const { url } = await gateway.listen();
  expect((await post(`${url}/calc/sum`, [1, 2])).text).toBe('3');
  const { location } = (await post(`${url}/later/sum`, [3, 4])).headers;
  expect(location).toMatch(/^\/later\/jobs\//);
  await eventually(async () => expect((await send(url + location)).json().result).toBe(7));
});

it("serves a batch without its client's headers, and shows workers on the status page", async () => {
  const target = newBroker();
  await startWorker(target, { who: (data, { headers }) => [data, headers['x-own'] ?? null] });
  const registry = makeRegistry();
  registry.register('calc', { targets: [target] });
  const batch = await listen(registry.batch({ services: ['calc'], processResponse: 'body' }));
  const script = { '$$calc.post': { path: '/who', body: { a: 1 } } };
  expect((await post(batch.url, { script }, { 'x-own': '1' })).json()).toEqual([{ a: 1 }, null]);
  const page = await listen(statusPage(registry));
  await eventually(async () => {
    const [service] = (await send(`${page.url}/live`)).json().services;
    expect(service.targets).toMatchObject([{ workers: 1, depth: 0 }]);
  });
});

it("mirrors a request to a broker without the client's credentials", async () => {
  const target = newBroker();
  let seen;
  await startWorker(target, { a: (_data, { headers }) => void (seen = headers) });
  const gateway = createGateway({
    listen: { host: '127.0.0.1', port: 0 },
    services: { real: { targets: [(await startTarget()).url] }, calc: { targets: [target] } },
    routes: [{ path: '/', service: 'real', mirror: { service: 'calc', methods: ['POST'] } }],
  });
  onTestFinished(() => gateway.close());
  await post(`${(await gateway.listen()).url}/a`, 1, { authorization: 'Bearer mine' });
  await eventually(() => expect(seen).toMatchObject({ 'content-type': 'application/json' }));
  expect(seen.authorization).toBeUndefined();
});
