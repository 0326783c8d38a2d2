import { request } from 'node:http';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runCommand } from '../support/command.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';

const APP = 'https://app.test';
const OTHER = 'https://other.test';
const ALLOW = 'access-control-allow-origin';
const TEXT = 'text '.repeat(1000);

const configFor = (url) => ({
  listen: { maxBodyBytes: 1000 },
  defaults: { cors: { origins: APP } },
  services: { api: { targets: [url], compress: true, maxBodyBytes: 10 } },
  routes: [
    { path: '/usual', methods: ['GET', 'PUT'], service: 'api' },
    {
      path: '/own',
      service: 'api',
      cors: { origins: OTHER },
      compress: { minBytes: 9999 },
      maxBodyBytes: 20,
    },
    { path: '/off', service: 'api', cors: false, compress: false, maxBodyBytes: false },
    { path: '/upload', service: 'api', maxBodyBytes: false },
  ],
});

async function start() {
  const target = await startTarget((_req, res) => res.setHeader('content-type', 'text/plain').end(TEXT));
  return (await startGateway(configFor(target.url))).url;
}

it.each([
  ['/usual', APP, 'gzip', [413, 413]],
  ['/own', OTHER, null, [200, 413]],
  ['/off', null, null, [200, 200]],
])('gives %s its own CORS, compression and body limit', async (path, granted, coding, statuses) => {
  const url = (await start()) + path;
  for (const origin of [APP, OTHER]) {
    const reply = await fetch(url, { headers: { origin, 'accept-encoding': 'gzip' } });
    expect(reply.headers.get(ALLOW)).toBe(origin === granted ? origin : null);
    expect([reply.headers.get('content-encoding'), await reply.text()]).toEqual([coding, TEXT]);
  }
  const put = async (size) => (await fetch(url, { method: 'PUT', body: 'x'.repeat(size) })).status;
  expect([await put(20), await put(21)]).toEqual(statuses);
});

it.each([
  [APP, APP],
  [OTHER, undefined],
])("applies CORS for %s to the listener's 413 for a chunked upload", async (origin, granted) => {
  const headers = { origin, expect: '100-continue' };
  const req = request(`${await start()}/upload`, { method: 'POST', headers });
  await once(req, 'continue');
  req.end('x'.repeat(2000));
  const [reply] = await once(req, 'response');
  reply.resume();
  expect([reply.statusCode, reply.headers[ALLOW], reply.headers.vary]).toEqual([413, granted, 'Origin']);
});

it('explains a preflight by the route that the gateway gives it to', async () => {
  const file = join(folderWith({ 'b.json': JSON.stringify(configFor('http://127.0.0.1:1')) }), 'b.json');
  const headers = ['-H', `Origin: ${APP}`, '-H', 'Access-Control-Request-Method: PUT'];
  const { stdout } = await runCommand(['explain', 'OPTIONS', '/usual', ...headers, file]);
  expect(stdout).toContain('Route      routes[0] /usual');
});
