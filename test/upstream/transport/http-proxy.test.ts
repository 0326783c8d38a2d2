import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import express from 'express';
import { fixRequestBody } from 'http-proxy-middleware';
import { expect, it, onTestFinished, vi } from 'vitest';
import { send } from '../../support/client.js';
import { deadUrl, listen, makeProxy, startProxy } from '../../support/servers.js';

const ROOT = resolve(import.meta.dirname, '../../..');
// Mocks patch Node's modules for good, so they get a process of their own.
const run = async (program) => {
  const args = ['--input-type=module', '--eval', program];
  return (await promisify(execFile)(process.execPath, args, { cwd: ROOT })).stdout;
};

async function startEcho() {
  const seen: { headers; body; port }[] = [];
  const { url } = await listen(async (req, res) => {
    const body = Buffer.concat(await req.toArray()).toString();
    seen.push({ headers: req.headers, body, port: req.socket.remotePort });
    res.writeHead(200, { 'x-secret': 'yes' }).end('ok');
  });
  return { url, seen };
}

it("passes the nock recipe's test", async () => {
  const recipe = readFileSync(resolve(ROOT, 'docs/recipes/test-with-nock.md'), 'utf8');
  expect(await run(/```js\n(.*?)```/s.exec(recipe)![1])).toMatch(/pass 1\b/);
});

it('is mocked by nock and msw, lets other requests through, and loads only when chosen', async () => {
  const real = await startEcho();
  const output = await run(`
    import { createRequire } from 'node:module';
    import { createServiceProxy } from 'breakwater';
    const loaded = () => Object.keys(createRequire(process.cwd() + '/').cache).some((file) => file.includes('http-proxy-3'));
    const post = async (target, transport = 'http-proxy') => {
      const proxy = createServiceProxy({ serviceId: 'a', targets: [target], transport });
      const outcome = await proxy.fetch('/x', { method: 'POST', body: 'hi' })
        .then((reply) => reply.ok ? reply.text() : reply.status, (error) => error.status);
      await proxy.close();
      return outcome;
    };
    const results = [await post('${real.url}', 'native'), loaded()];

    const { default: nock } = await import('nock');
    nock.disableNetConnect();
    nock('https://a.test').post('/x', 'hi').reply(200, 'nock');
    results.push(await post('https://a.test'), loaded(), await post('${real.url}'));
    nock.restore();

    const { http } = await import('msw');
    const server = (await import('msw/node')).setupServer(
      http.post('http://a.test/x', async ({ request }) => new Response('msw ' + await request.text())));
    server.listen({ onUnhandledRequest: 'bypass' });
    results.push(await post('http://a.test'), await post('${real.url}'));
    server.close();
    console.log(JSON.stringify(results));`);
  expect(JSON.parse(output)).toEqual(['ok', false, 'nock', true, 502, 'msw hi', 'ok']);
  expect(real.seen.map(({ body }) => body)).toEqual(['hi', 'hi']);
});

it.each([
  "(await import('nock')).default(target, { allowUnmocked: true }).get('/more').reply(200)",
  "(await import('msw/node')).setupServer().listen({ onUnhandledRequest: 'bypass' })",
])('holds a request that a mock lets through until its tunnel is open (%#)', async (mock) => {
  const real = await startEcho();
  const outbound = await listen(() => {});
  const early: number[] = [];
  outbound.server.on('connect', (_req, socket, head) =>
    setTimeout(() => {
      early.push(head.length + socket.readableLength);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      const onward = net.connect(Number(new URL(real.url).port), '127.0.0.1');
      socket
        .on('error', () => onward.destroy())
        .pipe(onward)
        .on('error', () => socket.destroy())
        .pipe(socket);
    }, 30),
  );
  const output = await run(`
    import { createServiceProxy } from 'breakwater';
    const target = '${real.url}';
    ${mock};
    const proxy = createServiceProxy({ serviceId: 'a', targets: [target], transport: 'http-proxy',
      outboundProxy: '${outbound.url}', preserveHostHeader: true });
    const reply = await proxy.fetch('/x', { method: 'POST', body: 'hi', headers: { host: 'app.test' } });
    console.log(await reply.text());
    await proxy.close();`);
  expect([output, early, real.seen.map(({ body }) => body)]).toEqual(['ok\n', [0], ['hi']]);
});

it("gives listeners the client's request, and keeps their changes", async () => {
  const target = await startEcho();
  const proxyReq = (proxyReq, req) => proxyReq.setHeader('x-for', req.headers['x-user']);
  const proxyRes = (proxyRes, req, res) => {
    proxyRes.statusCode = 201;
    proxyRes.headers['x-real'] = res instanceof http.ServerResponse;
    delete proxyRes.headers['x-secret'];
  };
  const { url } = await startProxy({ targets: [target.url], httpProxy: { on: { proxyReq, proxyRes } } });
  const reply = await send(url, { headers: { 'x-user': 'ada' } });
  expect(target.seen[0].headers['x-for']).toBe('ada');
  expect(reply).toMatchObject({ status: 201, text: 'ok', headers: { 'x-real': 'true' } });
  expect(reply.headers['x-secret']).toBeUndefined();
});

it.each(['proxyReq', 'proxyRes'])('answers 500 without a retry when %s throws', async (name) => {
  const target = await startEcho();
  const listener = vi.fn(() => {
    throw new Error('mine');
  });
  const httpProxy = { on: { [name]: listener } };
  const { url } = await startProxy({ targets: [target.url], failover: true, httpProxy });
  expect(await send(url)).toMatchObject({ status: 500, text: expect.stringContaining('hook_failed') });
  expect(listener).toHaveBeenCalledTimes(1);
  expect(target.seen).toHaveLength(name === 'proxyReq' ? 0 : 1);
});

it('sends a body once when a listener writes it', async () => {
  const target = await startEcho();
  const proxy = makeProxy({ targets: [target.url], httpProxy: { on: { proxyReq: fixRequestBody } } });
  const { url } = await listen(express().use(express.json(), proxy));
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{ "a": 1 }' };
  await send(url, post);
  await send(url, post);
  expect(target.seen.map(({ body }) => body)).toEqual(['{"a":1}', '{"a":1}']);
  expect(target.seen[0].port).not.toBe(target.seen[1].port);
});

it("fails a POST over on the user's agent, and never shares a signed-in connection", async () => {
  const target = await startEcho();
  const agent = new http.Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const targets = [await deadUrl(), target.url];
  const { url } = await startProxy({ targets, failover: true, httpProxy: { agent } });
  await send(url, { method: 'POST', body: 'pay', headers: { authorization: 'NTLM abc' } });
  await send(url);
  await send(url);
  const [signedIn, second, third] = target.seen;
  expect(signedIn.body).toBe('pay');
  expect(second.port).not.toBe(signedIn.port);
  expect(third.port).toBe(second.port);
});

it('refuses choices that contradict each other', () => {
  const make = (options) => () => makeProxy({ targets: ['http://127.0.0.1:1'], ...options });
  expect(make({ transport: 'native', httpProxy: {} })).toThrow(/httpProxy cannot/);
  expect(make({ transport: 'http-proxy', http2: true })).toThrow(/http2 cannot/);
  expect(make({ httpProxy: { agent: {} } })).toThrow(/http\.Agent/);
  const agent = new http.Agent();
  expect(make({ httpProxy: { agent }, outboundProxy: 'env' })).toThrow(
    /outboundProxy: not with httpProxy.agent/,
  );
  vi.stubEnv('BREAKWATER_TRANSPORT', 'undici');
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(make({})).toThrow(/BREAKWATER_TRANSPORT/);
});
