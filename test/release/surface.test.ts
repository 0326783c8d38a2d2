// Whatever a program could name in release f802168 is still there. See record.mjs for the lists.
import { describe, expect, it } from 'vitest';
import { tempFolder } from '../support/binaries.js';
import { send } from '../support/client.js';
import { runCommand, startCommand } from '../support/command.js';
import { folderWith, startGateway } from '../support/gateway.js';
import { freePort, startTarget } from '../support/servers.js';
import { gone, released, ROOT } from './support.js';
import { configKeys, declared, errorCodes, loaded, metricNames } from './surface.mjs';
import { gatewayConfig, INSTANCE, signed } from './traffic.mjs';

it('declares every export, method, option, event and error code', { timeout: 120_000 }, () => {
  expect(gone('types', declared(ROOT))).toEqual([]);
});

it('loads every export, and gives each error code its status', () => {
  expect(gone('loaded', loaded(ROOT, errorCodes(released('types'))))).toEqual([]);
});

it('has every config key in its schema', () => {
  expect(gone('config', configKeys(ROOT))).toEqual([]);
});

describe('a running gateway', () => {
  const start = async () => startGateway(gatewayConfig(undefined, (await startTarget()).url));

  it('has every metric, with its type and labels', async () => {
    const { url, adminUrl } = await start();
    await send(`${url}/gauges`);
    expect(gone('metrics', metricNames((await send(`${adminUrl}/metrics`)).text))).toEqual([]);
  });

  it.each([
    ['/', '<html'],
    ['/live', '"pages"'],
    ['/ready', '{"status":"ready"}'],
    ['/health', '{'],
    ['/status', '"pages"'],
    ['/metrics', 'breakwater_requests_total'],
  ])('serves %s on the admin port', async (path, text) => {
    const { adminUrl } = await start();
    expect(await send(adminUrl + path)).toMatchObject({ status: 200, text: expect.stringContaining(text) });
  });

  it('serves every registration route', async () => {
    const { url } = await start();
    const { name, ...instance } = INSTANCE;
    for (const [path, body, answer] of [
      ['/register', INSTANCE, { ok: true, instance, ttl: 3_600_000 }],
      ['/heartbeat', { name, id: 'a' }, { ok: true, instance, ttl: 3_600_000 }],
      ['/list', undefined, { services: { orders: [instance] } }],
      ['/resolve/orders', undefined, { instance }],
      ['/health', undefined, { ok: true, services: 1, instances: 1 }],
      ['/unregister', { name, id: 'a' }, { ok: true }],
    ])
      expect(JSON.parse((await send(`${url}/_registry${path}`, signed(path, body))).text)).toMatchObject(
        answer,
      );
  });
});

describe('the command', () => {
  it.each([
    ['help', /^Usage/],
    ['--help', /^Usage/],
    ['-h', /^Usage/],
    ['--version', /^\d+\.\d+/],
    ['-v', /^\d+\.\d+/],
    ['demo --help', /--no-tour/],
  ])('takes %s', async (args, text) => {
    expect(await runCommand(args.split(' '))).toMatchObject({ code: 0, stdout: expect.stringMatching(text) });
  });

  it.each([
    'start --to TARGET --to TARGET/other --host 127.0.0.1 --port PORT --admin-port ADMIN',
    'start FILE --watch',
    'dev --port PORT --admin-port ADMIN',
  ])('takes %s', async (line) => {
    const [PORT, ADMIN] = [await freePort(), await freePort()];
    const config = JSON.stringify({ listen: { port: PORT }, admin: { port: ADMIN } });
    const FILE = `${folderWith({ 'gateway.json': config })}/gateway.json`;
    const values = { PORT, ADMIN, FILE, TARGET: (await startTarget()).url };
    const args = line.split(' ').map((word) => word.replace(/^[A-Z]+/, (name) => values[name]));
    // `dev` leaves a file for `announce` to find.

    const env = { BREAKWATER_DEV_FILE: `${tempFolder()}/dev.json` };
    const { url, adminUrl } = await startCommand(args, env);
    expect([url, adminUrl]).toEqual([`http://127.0.0.1:${PORT}`, `http://127.0.0.1:${ADMIN}`]);
  });
});
