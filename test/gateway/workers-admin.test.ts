import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { eventually, send } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { startTarget } from '../support/servers.js';
import { startTargets, texts, urls } from '../support/targets.js';

// Tells which worker answered.
const PLUGIN = `exports.middleware = (req, res, next) => { res.setHeader('x-pid', process.pid); next(); };`;
const AUTH = { authorization: 'Bearer a-token-for-the-admin-port' };

async function start(services) {
  const config = {
    version: 1,
    workers: 2,
    listen: { host: '127.0.0.1', port: 0 },
    admin: { port: 0, actions: true, token: AUTH.authorization.slice(7) },
    plugins: ['./pid.cjs'],
    services,
    routes: Object.keys(services).map((service) => ({ path: `/${service}`, service })),
  };
  const file = join(
    folderWith({ 'gateway.json': JSON.stringify(config), 'pid.cjs': PLUGIN }),
    'gateway.json',
  );
  const gateway = await startCommand(['start', file]);
  const admin = (path, options = {}) => send(gateway.adminUrl + path, { headers: AUTH, ...options });
  const act = (path, body = {}) => admin(path, { method: 'POST', body: JSON.stringify(body) });
  const series = async (name) =>
    Number(
      (await admin('/metrics')).text
        .split('\n')
        .find((line) => line.startsWith(`breakwater_${name} `))
        ?.split(' ')[1],
    );
  let sent = 0;
  /** Sends on new connections until two workers have each answered twice. */
  const throughBoth = async (path) => {
    const byPid = new Map();
    await eventually(async () => {
      const reply = await send(gateway.url + path, { agent: false });
      sent++;
      const pid = Number(reply.headers['x-pid']);
      byPid.set(pid, [...(byPid.get(pid) ?? []), reply]);
      expect([...byPid.values()].filter(({ length }) => length >= 2)).toHaveLength(2);
    });
    return { pids: [...byPid.keys()], texts: new Set(texts([...byPid.values()].flat())) };
  };
  return { ...gateway, config, file, admin, act, series, throughBoth, sent: () => sent };
}

describe('the admin port of two workers', () => {
  it('shows the sum, and keeps it and the drains when a worker freezes and is replaced', async () => {
    const [a, b] = await startTargets('a', 'b');
    const { admin, act, series, throughBoth, sent } = await start({ app: { targets: urls([a, b]) } });
    const expectTotals = async () => {
      for (const name of ['requests_total', 'request_duration_seconds_count'])
        expect(await series(`${name}{service="app"}`)).toBe(sent());
    };
    const { pids } = await throughBoth('/app');
    await expectTotals();
    expect(await series(`target_healthy{service="app",target="${a.url}"}`)).toBe(1);
    expect((await admin('/metrics')).text.match(/^process_cpu_seconds_total\{worker=/gm)).toHaveLength(3);
    const status = (await admin('/status')).json();
    expect(status.workers).toEqual({ configured: 2, answering: 2 });
    expect(status.services.app.targets[a.url].requests + status.services.app.targets[b.url].requests).toBe(
      sent(),
    );
    expect(status.services.app.latency.p50).toBeGreaterThan(0);
    expect((await admin('/health')).json().app.status).toBe('up');
    const live = (await admin('/live')).json();
    expect([live.workers.configured, live.services[0].counters.requests]).toEqual([2, sent()]);

    expect((await act('/services/app/drain', { target: a.url })).status).toBe(200);
    expect((await throughBoth('/app')).texts).toEqual(new Set('b'));
    await expectTotals();

    process.kill(pids[0], 'SIGSTOP');
    try {
      await expectTotals();
      expect((await admin('/status')).json().workers.answering).toBe(1);
    } finally {
      process.kill(pids[0], 'SIGKILL');
    }
    await eventually(async () => expect((await admin('/status')).json().workers.answering).toBe(2));
    const after = await throughBoth('/app');
    expect(after.pids).not.toContain(pids[0]);
    expect(after.texts).toEqual(new Set('b'));
    await expectTotals();

    await act('/services/app/enable', { target: a.url });
    await act('/services/app/drain', { target: b.url });
    expect((await throughBoth('/app')).texts).toEqual(new Set('a'));
  });

  it('is guarded, and purges and reloads in both', async () => {
    let version = 'old';
    const target = await startTarget((_req, res) =>
      res.setHeader('cache-control', 'max-age=600').end(version),
    );
    const { admin, act, throughBoth, config, file } = await start({
      app: { targets: [target.url], cache: true },
    });
    await eventually(async () => expect((await admin('/ready', { headers: {} })).status).toBe(200));
    expect((await admin('/metrics', { headers: {} })).status).toBe(401);
    const foreign = { ...AUTH, origin: 'http://other.test' };
    expect((await admin('/reload', { method: 'POST', headers: foreign })).status).toBe(403);
    expect((await act('/services/none/purge')).status).toBe(404);

    await throughBoth('/app');
    version = 'new';
    expect((await throughBoth('/app')).texts).toEqual(new Set(['old']));
    expect((await act('/services/app/purge')).status).toBe(200);
    expect((await throughBoth('/app')).texts).toEqual(new Set(['new']));

    writeFileSync(file, JSON.stringify({ ...config, routes: [{ path: '/moved', service: 'app' }] }));
    expect((await act('/reload')).status).toBe(200);
    expect((await admin('/routes')).json().routes).toMatchObject([{ path: '/moved' }]);
    expect((await throughBoth('/moved')).texts).toEqual(new Set(['new']));
  });
});
