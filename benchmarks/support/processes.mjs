import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const children = new Set();
export const scratch = mkdtempSync(join(tmpdir(), 'breakwater-bench-'));

process.env.PATH += ':/usr/sbin';
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true });
});

export function need(...programs) {
  const found = (name) => process.env.PATH.split(':').some((folder) => existsSync(join(folder, name)));
  const missing = programs.filter((name) => !found(name));
  if (missing.length === 0) return;
  console.error(
    `This benchmark needs ${missing.join(', ')}. On Debian: apt install nginx-light wrk haproxy caddy nghttp2-client openssl`,
  );
  process.exit(1);
}

export function installPeers() {
  const { dependencies } = JSON.parse(readFileSync(fromRoot('benchmarks/package.json'), 'utf8'));
  if (Object.keys(dependencies).every((name) => existsSync(fromRoot(`benchmarks/node_modules/${name}`))))
    return;
  execFileSync('npm', ['install', '--no-package-lock', '--ignore-scripts'], {
    cwd: fromRoot('benchmarks'),
    stdio: 'inherit',
  });
}

export function scratchFile(name, content) {
  const path = join(scratch, name);
  writeFileSync(path, content);
  return path;
}

/** With `core`, the program is pinned to it. */
export function start(command, args, { core, env, stdio = ['ignore', 'ignore', 'inherit'] } = {}) {
  const [program, ...rest] =
    core === undefined ? [command, ...args] : ['taskset', '-c', String(core), command, ...args];
  const child = spawn(program, rest, { stdio, env: { ...process.env, NODE_ENV: 'production', ...env } });
  children.add(child);
  const exited = once(child, 'close').finally(() => children.delete(child));
  return Object.assign(child, { exited, stop: () => (child.kill('SIGKILL'), exited) });
}

/** A script of this folder, which gets `settings` as JSON and can be sent messages. */
export function startScript(path, settings, { core, flags = [] } = {}) {
  const args = [...flags, fromRoot(`benchmarks/${path}`), JSON.stringify(settings)];
  const child = start(process.execPath, args, { core, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const reply = async () => (await once(child, 'message'))[0];
  return Object.assign(child, { reply, ask: (message) => (child.send(message), reply()) });
}

/** One process and no workers, so that stopping it leaves nothing behind. */
export function startNginx(name, http, core) {
  const temp = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${scratch}/${kind};`,
  );
  const config = `daemon off; master_process off; pid ${scratch}/${name}.pid; error_log /dev/null crit;
    worker_rlimit_nofile 60000; events { worker_connections 30000; }
    http { access_log off; keepalive_requests 100000000; ${temp.join(' ')} ${http} }`;
  return start('nginx', ['-e', '/dev/null', '-c', scratchFile(`${name}.conf`, config)], { core });
}

/** One thread, no admin endpoint and no automatic HTTPS. */
export function startCaddy(port, handle, core, protocols = ['h1']) {
  const server = {
    listen: [`127.0.0.1:${port}`],
    protocols,
    automatic_https: { disable: true },
    routes: [{ handle }],
  };
  const config = {
    admin: { disabled: true, config: { persist: false } },
    logging: { logs: { default: { level: 'ERROR' } } },
    apps: { http: { servers: { bench: server } } },
  };
  return start('caddy', ['run', '--config', scratchFile(`caddy-${port}.json`, JSON.stringify(config))], {
    core,
    stdio: 'ignore',
    env: { GOMAXPROCS: '1', XDG_DATA_HOME: scratch, XDG_CONFIG_HOME: scratch },
  });
}

/** The ids of a process's living children, in ascending order. */
export function childrenOf(pid) {
  const isChild = (id) => {
    try {
      const [state, parent] = readFileSync(`/proc/${id}/stat`, 'utf8').split(') ').at(-1).split(' ');
      return Number(parent) === pid && state !== 'Z';
    } catch {
      // It ended after it was listed.
      return false;
    }
  };
  return readdirSync('/proc')
    .map(Number)
    .filter((id) => id && isChild(id))
    .sort((a, b) => a - b);
}

export async function until(condition, what) {
  for (const end = performance.now() + 30_000; !condition(); await sleep(50))
    if (performance.now() > end) throw new Error(`Waited 30 s for ${what}`);
}

let nextPort = 20_000 + (process.pid % 100) * 100;

/** From below the range that the system gives to outgoing connections, which could otherwise take it first. */
export async function freePort() {
  for (;;) {
    const server = net
      .createServer()
      .listen((nextPort = nextPort < 32_000 ? nextPort + 1 : 20_000), '127.0.0.1');
    const port = await once(server, 'listening').then(
      () => server.address().port,
      () => undefined,
    );
    if (port) return once(server.close(), 'close').then(() => port);
  }
}

export async function freePorts(count) {
  const ports = [];
  while (ports.length < count) ports.push(await freePort());
  return ports;
}

export async function listening(port) {
  for (let tries = 0; tries < 1500; tries++) {
    const socket = net.connect(port, '127.0.0.1');
    if (
      await once(socket, 'connect').then(
        () => socket.destroy(),
        () => undefined,
      )
    )
      return;
    await sleep(20);
  }
  throw new Error(`Nothing listens on port ${port}`);
}

export const local = (port) => `http://127.0.0.1:${port}`;
