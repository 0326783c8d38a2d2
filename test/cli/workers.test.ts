import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createGateway } from 'breakwater';
import { certificate } from '../support/certificate.js';
import { eventually, send } from '../support/client.js';
import { runCommand, startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';
import { deadUrl, gate, startTarget } from '../support/servers.js';

const PLUGINS = {
  'pid.cjs': `exports.middleware = (req, res, next) => { res.setHeader('x-pid', process.pid); next(); };`,
  'hup.cjs': `exports.onLoad = () => { if (!global.sent && process.env.BREAKWATER_WORKER === '1') global.sent = process.kill(process.ppid, 'SIGHUP'); };`,
  'picky.cjs': `exports.onLoad = () => { if (process.env.BREAKWATER_WORKER === '2') throw new Error('not here'); };`,
};

const answering = (body) => ({ routes: [{ path: '/', respond: { status: 200, body } }] });

function configured(config, files = {}) {
  const folder = folderWith({ ...PLUGINS, ...files });
  const file = join(folder, 'gateway.json');
  const write = (own) =>
    writeFileSync(file, JSON.stringify({ workers: 2, listen: { port: 0 }, plugins: ['pid.cjs'], ...own }));
  write(config);
  return { folder, file, write };
}

/** The answer of each of two workers, by its process id. */
async function answers(url) {
  const seen = new Map();
  await eventually(async () => {
    const { headers, text } = await send(url);
    expect(seen.set(Number(headers['x-pid']), text).size).toBe(2);
  });
  return { pids: [...seen.keys()], texts: [...seen.values()] };
}

function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // An orphan stays a zombie where nothing reaps it.
    return process.platform !== 'linux' || !readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z');
  } catch {
    return false;
  }
}

describe('workers', { timeout: 40_000 }, () => {
  it('reloads all or none, replaces on the config in force, and ends with the primary', async () => {
    const { cert, key } = certificate();
    const listen = [{ port: 0 }, { port: 0, tls: { certFile: 'cert.pem', keyFile: 'key.pem' } }];
    const { folder, file, write } = configured(
      { listen, ...answering('one') },
      { 'cert.pem': cert, 'key.pem': key },
    );
    const { url, child, says } = await startCommand(['start', file]);
    const reload = async (config, message) => {
      write({ listen, ...config });
      child.kill('SIGHUP');
      await says(message);
      return (await answers(url)).texts;
    };
    expect(await reload(answering('two'), 'Reloaded')).toEqual(['two', 'two']);
    expect(await reload({ ...answering('three'), plugins: ['pid.cjs', 'picky.cjs'] }, 'not here')).toEqual([
      'two',
      'two',
    ]);
    expect(await reload({ ...answering('four'), workers: 3 }, 'cannot change their number')).toEqual([
      'two',
      'two',
    ]);

    writeFileSync(file, '{ broken');
    rmSync(join(folder, 'key.pem'));
    const [first, second] = (await answers(url)).pids;
    process.kill(first, 'SIGKILL');
    await says('ended (SIGKILL). Replacing it in 100 ms');
    expect((await send(url)).text).toBe('two');
    await says('is serving');

    // With no worker left, the port must still come back.
    const before = (await answers(url)).pids;
    expect(before).toContain(second);
    for (const pid of before) process.kill(pid, 'SIGKILL');
    await says('Replacing it in 200 ms');
    await says('is serving');
    await says('is serving');
    const { pids, texts } = await answers(url);
    expect(texts).toEqual(['two', 'two']);

    child.kill('SIGKILL');
    await eventually(() => expect(pids.filter(isRunning)).toEqual([]));
  });

  it.each(['SIGTERM', 'SIGINT'] as const)('drains on %s, and keeps long log lines whole', async (signal) => {
    const held = gate();
    // The log cuts a long path short, but not a service's name.
    const app = 'a'.repeat(12_000);
    const target = await startTarget(async (req, res) => {
      if (req.url === '/held') await held;
      res.end('ok');
    });
    const { file } = configured({
      workers: 1,
      accessLog: true,
      services: { [app]: { targets: [target.url] }, dead: { targets: [await deadUrl()] } },
      routes: [
        { path: '/dead', service: 'dead' },
        { path: '/', service: app },
      ],
    });
    const { url, child, says, exited, output } = await startCommand(['start', file, '--workers', '2']);
    const { pids } = await answers(url);
    await send(`${url}/dead`);
    await eventually(() => expect(output.stderr).toMatch(/\[worker [12]\] dead: /));

    // A full pipe is where long writes are split.
    child.stdout.pause();
    const agent = new Agent({ keepAlive: true, maxSockets: 8 });
    onTestFinished(() => agent.destroy());
    await Promise.all(Array.from({ length: 100 }, () => send(`${url}/long`, { agent })));
    child.stdout.resume();

    const replies = Array.from({ length: 6 }, () => send(`${url}/held`));
    await eventually(() => expect(target.seen.filter((seen) => seen.url === '/held')).toHaveLength(6));
    // A terminal sends Ctrl-C to every process.
    for (const pid of [child.pid, ...(signal === 'SIGINT' ? pids : [])]) process.kill(pid, signal);
    await says('Draining');
    await sleep(100);
    held.open();
    expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(Array(6).fill('ok'));
    expect(await exited).toBe(0);
    expect(pids.filter(isRunning)).toEqual([]);
    const lines = output.stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.stringify(JSON.parse(line)));
    expect(lines.filter((line) => line.includes('/long') && line.includes(app))).toHaveLength(100);
    expect(lines.filter((line) => line.includes('/held'))).toHaveLength(6);
  });

  it('closes a connection that finds its worker full', async () => {
    const { file } = configured({ ...answering('one'), listen: { port: 0, maxConnections: 1 } });
    const { url } = await startCommand(['start', file]);
    const sockets = Array.from({ length: 6 }, () =>
      connect(Number(new URL(url).port), '127.0.0.1')
        .on('error', () => {})
        .resume(),
    );
    onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
    await eventually(() => expect(sockets.filter(({ closed }) => closed).length).toBeGreaterThanOrEqual(4));
  });

  it('says nothing of a reload when SIGHUP comes during a start that fails', async () => {
    const { file } = configured(
      { ...answering('one'), plugins: ['hup.cjs', 'slow.cjs'] },
      {
        'slow.cjs': `exports.onLoad = () => new Promise((_, no) => setTimeout(no, 500, new Error('not here')));`,
      },
    );
    const { code, stderr } = await runCommand(['start', file]);
    expect({ code, stderr }).toEqual({ code: 1, stderr: 'onLoad of plugin "slow" failed: not here\n' });
  });

  it('fails with one message when the port is taken', async () => {
    const { url, port } = await startTarget();
    const { code, stderr } = await runCommand(['start', '--to', url, '--port', `${port}`, '--workers', '2']);
    expect(code).toBe(1);
    expect(stderr).toMatch(/^Cannot listen on .*already in use.*\n$/);
  });

  it('fails with one message when one worker cannot start', async () => {
    const { file } = configured({ ...answering('one'), plugins: ['picky.cjs'] });
    const { code, stderr } = await runCommand(['start', file]);
    expect({ code, stderr }).toEqual({ code: 1, stderr: 'onLoad of plugin "picky" failed: not here\n' });
  });

  it('refuses a bad number, and workers in createGateway', async () => {
    const { code, stderr } = await runCommand(['start', '--workers', '0']);
    expect(code).toBe(2);
    expect(stderr).toContain('--workers takes a number');
    expect(() => createGateway({ workers: 0 })).toThrow(/workers: .*1 to 256/);
    expect(() => createGateway({ workers: 'auto' })).toThrow(/workers: .*breakwater start/);
  });
});
