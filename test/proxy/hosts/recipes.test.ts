// Runs each program of docs/recipes/hosts.md as it is printed, but for its ports.
import { once } from 'node:events';
import { mkdirSync, readFileSync, realpathSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { PassThrough } from 'node:stream';
import { transformSync } from 'esbuild';
import { expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startProcess, tempFolder } from '../../support/binaries.js';
import { eventually, open, send } from '../../support/client.js';
import { runProgram } from '../../support/programs.js';
import { freePort, listen } from '../../support/servers.js';

const root = resolve(import.meta.dirname, '../../..');
const sections = readFileSync(join(root, 'docs/recipes/hosts.md'), 'utf8').split(/^## /m);
const recipe = (title) => /```[jt]s\n(.*?)```/s.exec(sections.find((text) => text.startsWith(title)))[1];

async function startService() {
  const state = { uploaded: '', events: undefined };
  const { url, server } = await listen(async (req, res) => {
    if (req.url === '/events') {
      state.events = res;
      return res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    }
    state.uploaded = '';
    for await (const chunk of req) state.uploaded += chunk;
    res.setHeader('set-cookie', 'target=1').end(`${req.method} ${req.url} ${state.uploaded}`);
  });
  new WebSocketServer({ server }).on('connection', (socket, req) =>
    socket.on('message', (text) => socket.send(`${req.url} ${text}`)),
  );
  return Object.assign(state, { url });
}

/** A project with every package installed, and the recipe as its app.js. */
async function project(title, extra = '') {
  const [service, port, outer] = [await startService(), await freePort(), tempFolder()];
  const folder = join(outer, 'app');
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(realpathSync(join(root, 'node_modules')), join(outer, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/breakwater'));
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  const write = (name, text) => {
    const local = text.replace(/http:\/\/127\.0\.0\.1:3001|8080/g, (found) =>
      found === '8080' ? port : service.url,
    );
    writeFileSync(join(folder, name), transformSync(local, { loader: 'ts', tsconfigRaw }).code);
  };
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  write('proxy.js', recipe('# '));
  write('app.js', recipe(title) + extra);
  return { folder, write, service, url: `http://127.0.0.1:${port}/api` };
}

async function tryApp(file, { url, service }) {
  const { output } = startProcess(process.execPath, [file], { env: { SESSION_SECRET: 'secret' } });
  await eventually(() => send(url).catch(() => expect.fail(`Not listening. ${output.stderr}`)), 15_000);
  expect((await send(url)).text).toBe('GET / ');
  expect((await send(`${url}/a/b%2Fc?d=1`)).text).toBe('GET /a/b%2Fc?d=1 ');
  const json = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{ "a": 1.0 }' };
  expect((await send(`${url}/json`, json)).text).toBe('POST /json { "a": 1.0 }');

  const body = new PassThrough();
  const upload = send(`${url}/up`, { method: 'PUT', headers: { 'content-type': 'video/mp4' }, body });
  body.write('first');
  await eventually(() => expect(service.uploaded).toBe('first'));
  body.end(' last');
  expect((await upload).text).toBe('PUT /up first last');

  for (const coding of ['identity', 'gzip', 'br']) {
    const response = await fetch(`${url}/events`, { headers: { 'accept-encoding': coding } });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      service.events.write(event);
      expect((await reader.read()).value).toBe(event);
    }
    service.events.end();
    expect((await reader.read()).done).toBe(true);
  }

  const socket = new WebSocket(`${url}/chat`);
  await once(socket, 'open');
  socket.send('hello');
  expect(String((await once(socket, 'message'))[0])).toBe('/chat hello');
  socket.terminate();
  return output;
}

it.each(['NestJS', 'Fastify', 'Koa', 'Hono'])('runs in %s', async (title) => {
  const app = await project(title);
  expect((await tryApp(join(app.folder, 'app.js'), app)).stderr).toBe('');
});

it('runs in Express, and keeps what its middleware adds', async () => {
  const app = await project('Express');
  await tryApp(join(app.folder, 'app.js'), app);
  const { headers } = await open(`${app.url}/events`, { headers: { 'accept-encoding': 'gzip' } });
  expect(headers).toMatchObject({
    'content-encoding': 'gzip',
    'access-control-allow-origin': 'https://app.example.com',
    'x-content-type-options': 'nosniff',
  });
  const cookies = (await send(app.url)).headers['set-cookie'].map((line) => line.split('=')[0]);
  expect(cookies.sort()).toEqual(['connect.sid', 'target']);
});

it('runs as a bundle with no node_modules, along with what loads on first use', async () => {
  const app = await project(
    'Express',
    `import { createServiceProxy, createBrokerService, metrics } from 'breakwater';
    const targets = ['http://127.0.0.1:3001'];
    app.use('/cached', createServiceProxy({ serviceId: 'cached', targets, cache: true, rateLimit: true, accessLog: true }));
    app.use('/jwt', createServiceProxy({ serviceId: 'jwt', targets, auth: { jwt: { secret: 'x'.repeat(32) } } }));
    app.get('/metrics', metrics.handler);
    app.get('/peer', async (req, res) => {
      try { await createBrokerService({ name: 'a', url: targets[0].replace('http', 'amqp') }); }
      catch (error) { res.send(error.message); }
    });`,
  );
  app.write('build.js', recipe('esbuild'));
  await runProgram(process.execPath, ['build.js'], { cwd: app.folder });
  const bundle = join(tempFolder(), 'app.mjs');
  renameSync(join(app.folder, 'out/app.mjs'), bundle);
  await tryApp(bundle, app);
  const { origin } = new URL(app.url);
  expect((await send(`${origin}/cached/a`)).text).toBe('GET /a ');
  const authorization = 'Bearer eyJhbGciOiJIUzI1NiJ9.e30.AAAA';
  expect((await send(`${origin}/jwt`, { headers: { authorization } })).status).toBe(401);
  expect((await send(`${origin}/metrics`)).text).toContain('cached');
  expect((await send(`${origin}/peer`)).text).toContain('npm install amqplib');
});
