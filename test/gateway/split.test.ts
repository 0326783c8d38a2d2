import { expect, it } from 'vitest';
import { eventually, send, sendMany } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { startGateway } from '../support/gateway.js';
import { deadUrl, listen, startTarget } from '../support/servers.js';

const side = (name) => startTarget((req, res) => res.end(name));
const cookieOf = (reply) => reply.headers['set-cookie'][0].split(';')[0];
const ask = async (url, cookie) => (await send(url, { headers: { cookie } })).text;

it('runs the canary example', async () => {
  const [stable, canary] = [await side('stable'), await side('canary')];
  const env = { PORT: '0', STABLE_URL: stable.url, CANARY_URL: canary.url };
  const { url } = await startCommand(['start', 'examples/canary.yaml'], env);
  const clients = await sendMany(100, url);
  const chosen = clients.filter(({ text }) => text === 'canary');
  expect(Math.abs(chosen.length - 5)).toBeLessThanOrEqual(2);
  for (const client of clients) expect(await ask(url, cookieOf(client))).toBe(client.text);
  const usual = cookieOf(clients.find(({ text }) => text === 'stable'));
  expect(await ask(url, `${usual}; canary=always`)).toBe('canary');

  await canary.stop();
  await eventually(async () => expect(await ask(url, cookieOf(chosen[0]))).toBe('stable'));
  await listen((req, res) => res.end('canary'), { port: canary.port });
  await eventually(async () => expect(await ask(url, cookieOf(chosen[0]))).toBe('canary'));
}, 30_000);

it('moves no client off a side that grows, and all off one of weight 0', async () => {
  const services = { a: { targets: [(await side('a')).url] }, b: { targets: [(await side('b')).url] } };
  const config = (split) => ({ services, routes: [{ split, stickySplit: true }] });
  const { url, reload } = await startGateway(config({ a: 3, b: 1 }));
  const cookies = (await sendMany(20, url)).filter(({ text }) => text === 'b').map(cookieOf);
  const sides = async () => new Set(await Promise.all(cookies.map((cookie) => ask(url, cookie))));
  await reload(config({ b: 1, a: 1 }));
  expect(await sides()).toEqual(new Set('b'));
  await reload(config({ a: 1, b: 0 }));
  expect(await sides()).toEqual(new Set('a'));
});

it.each([
  [{}, 5],
  [{ splitFailover: true }, 1],
])('with %j, a side whose circuit opens fails %i of 10 requests', async (options, failures) => {
  const { url } = await startGateway({
    defaults: { circuitBreaker: { enabled: true, failureThreshold: 1, resetTimeout: '1m' } },
    services: { a: { targets: [(await side('a')).url] }, b: { targets: [await deadUrl()] } },
    routes: [{ split: { a: 1, b: 1 }, ...options }],
  });
  expect((await sendMany(10, url)).filter(({ status }) => status !== 200)).toHaveLength(failures);
});

it.each([1, 2])(
  'moves clients off a drained side and back, with %i gateways in the process',
  async (count) => {
    const [a, b] = [await side('a'), await side('b')];
    const config = {
      admin: { port: 0, actions: true },
      services: { a: { targets: [a.url] }, b: { targets: [b.url] } },
      routes: [{ split: { a: 1, b: 1 }, stickySplit: true }],
    };
    const other = count > 1 ? await startGateway(config) : undefined;
    const { url, adminUrl, reload } = await startGateway(config);
    const act = (action) =>
      fetch(`${adminUrl}/services/b/${action}`, { method: 'POST', body: JSON.stringify({ target: b.url }) });
    const cookie = cookieOf((await sendMany(4, url)).find(({ text }) => text === 'b'));
    await act('drain');
    expect(await ask(url, cookie)).toBe('a');
    if (other) expect(await ask(other.url, cookie)).toBe('b');
    await reload(config);
    expect(await ask(url, cookie)).toBe('a');
    await act('enable');
    expect(await ask(url, cookie)).toBe('b');
  },
);
