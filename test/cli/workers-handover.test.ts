import { once } from 'node:events';
import { readdirSync, readlinkSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { certificate } from '../support/certificate.js';
import { eventually, send, sendMany, sendRaw } from '../support/client.js';
import { startCommand } from '../support/command.js';
import { folderWith } from '../support/gateway.js';

/** Answers with its process and the client's address. Two paths set up a fault in the worker. */
const PLUGIN = `
exports.middleware = (req, res) => {
  if (req.url === '/die') process.prependListener('message', (_, socket) => socket && process.kill(process.pid, 'SIGKILL'));
  if (req.url === '/slow-down') process.prependListener('message', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5));
  res.end(JSON.stringify({ pid: process.pid, client: req.socket.remoteAddress + ':' + req.socket.remotePort }));
};`;

const pidOf = (reply) => reply.json().pid;
const limited = (url) => send(url, { signal: AbortSignal.timeout(8000) });
const burst = (count, url) => Promise.all(Array.from({ length: count }, () => limited(url)));

async function start(listen: object = { port: 0 }, files = {}) {
  const config = {
    workers: 2,
    listen,
    plugins: ['who.cjs'],
    routes: [{ path: '/', respond: { status: 500 } }],
  };
  const folder = folderWith({ 'who.cjs': PLUGIN, 'gateway.json': JSON.stringify(config), ...files });
  const gateway = await startCommand(['start', join(folder, 'gateway.json')]);
  const pids = new Set<number>();
  await eventually(async () => expect(pids.add(pidOf(await send(gateway.url))).size).toBe(2));
  return { ...gateway, pids: [...pids], port: Number(new URL(gateway.url).port) };
}

/** Gives the function that sends the signal which ends the freeze. */
function freeze(pid) {
  let frozen = process.kill(pid, 'SIGSTOP');
  const thaw = (signal) => void (frozen &&= !process.kill(pid, signal));
  onTestFinished(() => thaw('SIGKILL'));
  return thaw;
}

const socketsOf = (pid) =>
  readdirSync(`/proc/${pid}/fd`).filter((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith('socket:'))
    .length;

describe.skipIf(process.platform === 'win32')('handing connections to workers', { timeout: 40_000 }, () => {
  it('takes turns, and passes over a frozen worker until it wakes', async () => {
    const { url, pids } = await start();
    const served = (await sendMany(40, url)).map(pidOf);
    for (const pid of pids) expect(served.filter((one) => one === pid).length).toBeGreaterThanOrEqual(12);

    const thaw = freeze(pids[0]);
    expect((await burst(10, url)).map(pidOf)).toEqual(Array(10).fill(pids[1]));
    thaw('SIGCONT');
    await eventually(async () => expect(pidOf(await send(url))).toBe(pids[0]));
  });

  it('keeps what dead workers never took for their replacements', async () => {
    const { url, pids, says } = await start();
    const thaws = pids.map(freeze);
    const before = burst(6, url);
    await sleep(200);
    for (const thaw of thaws) thaw('SIGKILL');
    await says('Replacing');
    await says('Replacing');
    const replies = (await Promise.all([before, burst(6, url)])).flat();
    expect(replies.map(({ status }) => status)).toEqual(Array(12).fill(200));
    expect(replies.map(pidOf).filter((pid) => pids.includes(pid))).toEqual([]);
  });

  it.runIf(process.platform === 'linux')(
    'closes a connection whose worker dies on receiving it',
    async () => {
      const { url, child, says } = await start();
      const held = socketsOf(child.pid);
      await send(`${url}/die`);
      const errors = [];
      await eventually(async () => {
        await limited(url).catch((error) => errors.push(error.code));
        expect(errors).not.toEqual([]);
      });
      expect(errors).toEqual(['ECONNRESET']);
      await says('is serving');
      await eventually(() => expect(socketsOf(child.pid)).toBeLessThanOrEqual(held));
    },
  );

  it('loses no connection while one worker drains', async () => {
    const { url, pids, says } = await start();
    let replaced = false;
    const clients = Array.from({ length: 4 }, async () => {
      while (!replaced) expect((await limited(url)).status).toBe(200);
    });
    process.kill(pids[0], 'SIGTERM');
    await Promise.all([...clients, says('ended (exit code 0)').finally(() => (replaced = true))]);
  });

  it('serves the connections that are waiting when it is told to stop', async () => {
    const { url, port, child, exited } = await start();
    await sendMany(2, `${url}/slow-down`);
    const sockets = Array.from({ length: 40 }, () => connect(port, '127.0.0.1'));
    const replies = sockets.map(async (socket) => {
      socket.write('GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n');
      return Buffer.concat(await socket.toArray())
        .toString()
        .slice(0, 12);
    });
    // By the time that a few have been served, the primary has accepted them all.
    await Promise.all(replies.slice(0, 10));
    child.kill('SIGTERM');
    expect(await Promise.all(replies)).toEqual(Array(40).fill('HTTP/1.1 200'));
    expect(await exited).toBe(0);
  });

  it("keeps the client's address, HTTP/2 and the header time-out", async () => {
    const { cert, key } = certificate();
    const { port, output } = await start(
      [
        { port: 0, headersTimeout: 1000 },
        { port: 0, http2: true, tls: { certFile: 'cert.pem', keyFile: 'key.pem' } },
      ],
      { 'cert.pem': cert, 'key.pem': key },
    );
    const unfinished = sendRaw(port, 'GET / HTTP/1.1\r\n');
    const [secureUrl] = /https:\/\/127\.0\.0\.1:(\d+)/.exec(output.stderr);

    const client = connectHttp2(secureUrl, { ca: cert });
    onTestFinished(() => client.destroy());
    const body = JSON.parse((await client.request({ ':path': '/' }).toArray()).join(''));
    expect(body.client).toBe(`127.0.0.1:${client.socket.localPort}`);
    expect(await unfinished).toMatch(/^HTTP\/1.1 408/);
  });

  it('resumes TLS sessions on every worker, with new keys after a reload and in a replacement', async () => {
    const { cert, key } = certificate();
    const { output, child, says, pids } = await start(
      [{ port: 0 }, { port: 0, tls: { certFile: 'cert.pem', keyFile: 'key.pem' } }],
      { 'cert.pem': cert, 'key.pem': key },
    );
    const port = Number(/https:\/\/127\.0\.0\.1:(\d+)/.exec(output.stderr)[1]);
    async function visit(session?) {
      let ticket;
      const socket = connectTls({ host: '127.0.0.1', port, ca: cert, session });
      await once(
        socket.on('session', (given) => (ticket = given)),
        'secureConnect',
      );
      const resumed = socket.isSessionReused();
      socket.write('GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n');
      const [, pid] = /"pid":(\d+)/.exec((await socket.toArray()).join(''));
      return { ticket, resumed, pid };
    }
    async function resumedByEach(ticket) {
      const byWorker = new Map();
      await eventually(async () => {
        const { pid, resumed } = await visit(ticket);
        expect(byWorker.set(pid, resumed).size).toBe(2);
      });
      return [...byWorker.values()];
    }

    const before = await visit();
    expect(await resumedByEach(before.ticket)).toEqual([true, true]);
    child.kill('SIGHUP');
    await says('Reloaded');
    expect(await resumedByEach(before.ticket)).toEqual([false, false]);
    const after = await visit();
    expect(await resumedByEach(after.ticket)).toEqual([true, true]);
    process.kill(pids[0], 'SIGKILL');
    await says('is serving');
    expect(await resumedByEach(after.ticket)).toEqual([true, true]);
  });
});
