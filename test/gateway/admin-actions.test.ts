import { writeFileSync } from 'node:fs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { send, sendMany } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { startTargets, texts, urls } from '../support/targets.js';

const post = (url, body?, headers = {}) =>
  send(url, { method: 'POST', body: body && JSON.stringify(body), headers });
const JSON_TYPE = { 'content-type': 'application/json' };

async function start(admin = {}, service = {}) {
  const log = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  const [a, b] = await startTargets('a', 'b');
  const config = {
    admin: { port: 0, actions: true, ...admin },
    services: { 'my app': { targets: urls([a, b]), ...service } },
    routes: [{ service: 'my app' }],
  };
  const gateway = await startGateway(config);
  const act = (name, body?, headers?) => post(`${gateway.adminUrl}/services/my%20app/${name}`, body, headers);
  const drained = () => gateway.registry.getProxy('my app').status().targets[a.url].drained;
  return { ...gateway, a, b, config, act, drained, log };
}

describe('actions', () => {
  it('are off by default', async () => {
    const { act, a, drained } = await start({ actions: undefined });
    expect((await act('drain', { target: a.url })).json().message).toMatch(/admin\.actions/);
    expect(drained()).toBe(false);
  });

  it('drain across a reload, enable, and are logged without credentials', async () => {
    const { act, a, url, config, reload, log } = await start();
    expect((await act('drain', { target: a.url.replace('//', '//me:hunter2@') })).status).toBe(200);
    expect(log.mock.calls.join()).toContain(`"service":"my app","target":"${a.url}"} from 127.0.0.1: done`);
    await reload(config);
    expect(texts(await sendMany(4, url))).toEqual(['b', 'b', 'b', 'b']);
    await act('enable', { target: a.url });
    expect(texts(await sendMany(4, url))).toContain('a');
  });

  it('purge by prefix', async () => {
    const { act, url } = await start({}, { cache: true });
    const both = async () => texts([await send(`${url}/x`), await send(`${url}/y`)]);
    expect(await both()).toEqual(['a', 'b']);
    expect((await act('purge', { prefix: '/y' })).status).toBe(200);
    expect(await both()).toEqual(['a', 'a']);
  });

  it('refuse bad input', async () => {
    const { act, adminUrl } = await start();
    expect((await act('drain', {})).status).toBe(400);
    expect((await act('drain', { target: 'a' })).status).toBe(400);
    expect((await act('drain', { target: 'http://127.0.0.1:1' })).status).toBe(404);
    expect((await act('purge', { prefx: '/a' })).status).toBe(400);
    expect((await act('purge', { prefix: 'a'.repeat(9000) })).status).toBe(413);
    expect((await post(`${adminUrl}/services/none/purge`)).status).toBe(404);
    expect((await post(`${adminUrl}/services/%zz/purge`)).status).toBe(400);
    expect((await post(`${adminUrl}/reload`)).status).toBe(409);
    expect((await send(`${adminUrl}/reload`)).status).toBe(405);
  });

  it.each([undefined, 'sesame'])("are refused to other sites' pages, with token %s", async (token) => {
    const { act, a, drained, adminUrl } = await start({ token });
    const login = token ? { authorization: `Basic ${btoa(`:${token}`)}` } : {};
    const drain = async (headers) => (await act('drain', { target: a.url }, { ...login, ...headers })).status;
    for (const headers of [
      { ...JSON_TYPE, origin: 'http://other.test' },
      { ...JSON_TYPE, origin: 'null' },
      { ...JSON_TYPE, origin: 'http://127.0.0.1:1', 'sec-fetch-site': 'same-site' },
      { ...JSON_TYPE, host: 'rebound.test', origin: 'http://rebound.test' },
      { 'content-type': 'text/plain', 'user-agent': 'Mozilla/5.0' },
    ])
      expect(await drain(headers)).toBe(403);
    expect(drained()).toBe(false);
    expect(await drain({ ...JSON_TYPE, origin: adminUrl })).toBe(200);
  });

  it('need the token, and take a bearer token under any name', async () => {
    const { act } = await start({ token: 'sesame' });
    expect((await act('purge')).status).toBe(401);
    expect((await act('purge', {}, { authorization: 'Bearer sesame', host: 'gw.test' })).status).toBe(200);
  });

  it("reload the command's file, and report a bad one", { timeout: 30_000 }, async () => {
    const [a, b] = await startTargets('a', 'b');
    const config = (target) =>
      JSON.stringify({
        listen: { port: 0 },
        admin: { port: 0, actions: true },
        services: { app: { targets: [target] } },
        routes: [{ service: 'app' }],
      });
    const file = `${folderWith({ 'gateway.json': config(a.url) })}/gateway.json`;
    const { url, adminUrl, says } = await startCommand(['start', file]);
    writeFileSync(file, config('nonsense'));
    const refused = await post(`${adminUrl}/reload`);
    expect([refused.status, (await send(url)).text]).toEqual([400, 'a']);
    expect(refused.json().message).toMatch(/targets\[0\][^]*Not reloaded/);
    writeFileSync(file, config(b.url));
    expect([(await post(`${adminUrl}/reload`)).status, (await send(url)).text]).toEqual([200, 'b']);
    await says('{"type":"reload"} from 127.0.0.1: done');
  });
});

it('lists routes without their secrets', async () => {
  const targets = urls(await startTargets('a'));
  const { adminUrl } = await startGateway({
    admin: { port: 0 },
    services: { old: { targets }, next: { targets } },
    routes: [
      {
        path: '/api',
        headers: { 'x-beta': 'hunter2' },
        requestHeaders: { set: { authorization: 'hunter2' } },
        split: { old: 9, next: 1 },
        auth: { apiKeys: ['hunter2'.repeat(3)] },
        cache: false,
      },
    ],
  });
  const reply = await send(`${adminUrl}/routes`);
  expect(reply.json().routes).toMatchObject([
    { path: '/api', headers: ['x-beta'], split: { old: 9, next: 1 } },
  ]);
  expect(reply.json().routes[0].policies).toEqual({ auth: true, cache: false });
  expect(reply.text + (await send(`${adminUrl}/live`)).text).not.toContain('hunter2');
});

it('shows the names of conditions, and no more of redirects and fixed replies than is safe', async () => {
  const { adminUrl } = await startGateway({
    admin: { port: 0 },
    routes: [
      { query: { key: 'hunter2' }, redirect: { to: 'https://example.com/a?key=hunter2', status: 302 } },
      { cookies: { beta: 'hunter2' }, respond: { status: 200, body: 'hunter2' } },
    ],
  });
  const reply = await send(`${adminUrl}/routes`);
  expect(reply.json().routes).toMatchObject([
    { query: ['key'], redirect: { to: 'https://example.com/a', status: 302 } },
    { cookies: ['beta'], respond: { status: 200 } },
  ]);
  expect(reply.text).not.toContain('hunter2');
});

it('does not announce a dead target as back when its ejection ends', async () => {
  const [a, b] = await startTargets('a', 'b');
  const { url, adminUrl, registry } = await startGateway({
    admin: { port: 0 },
    services: { app: { targets: urls([a, b]), outlierDetection: { enabled: true, ejectionTime: 50 } } },
    routes: [{ service: 'app' }],
  });
  await sendMany(2, url);
  await a.stop();
  let ended = false;
  registry.on('target-restored', () => (ended = true));
  for (let sent = 0; !ended && sent < 2000; sent++) await send(url);
  expect(ended).toBe(true);
  const { events, services } = (await send(`${adminUrl}/live`)).json();
  expect(events.map(({ text }) => text)).not.toContain('Ejection ended');
  expect(services[0].targets[0]).toMatchObject({ latency: null, downFor: expect.any(Number) });
});
