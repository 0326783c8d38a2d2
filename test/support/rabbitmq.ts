// A real RabbitMQ on free loopback ports. It takes seconds to start, so a test file starts one for all its tests.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished, vi } from 'vitest';
import { findBinary } from './binaries.js';
import { certificate } from './certificate.js';
import { freePort } from './servers.js';

export const RABBITMQ_BINARIES = ['rabbitmq-server', 'epmd', 'openssl'];
export const RABBITMQ_START_TIMEOUT = 120_000;
export const MAX_MESSAGE_BYTES = 2 * 1024 * 1024;
export const USER = 'tester';
export const PASSWORD = 'se/cret@word';

// The scripts on PATH switch to the `rabbitmq` user.
const SCRIPTS = '/usr/lib/rabbitmq/bin';

function accepting(port) {
  const knock = async () => {
    const socket = net.connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.destroy();
  };
  return vi.waitFor(knock, { timeout: RABBITMQ_START_TIMEOUT - 10_000, interval: 100 });
}

const amqpUrl = (port, scheme = 'amqp') =>
  `${scheme}://${USER}:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`;

/** The caller must `stop` it. */
export async function startRabbitMq() {
  const folder = mkdtempSync(join(tmpdir(), 'breakwater-'));
  const [port, tlsPort, epmdPort, distPort] = await Promise.all(Array.from({ length: 4 }, freePort));
  const file = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const settings = `
listeners.tcp.1 = 127.0.0.1:${port}
listeners.ssl.1 = 127.0.0.1:${tlsPort}
ssl_options.certfile = ${file('cert.pem', certificate().cert)}
ssl_options.keyfile = ${file('key.pem', certificate().key)}
max_message_size = ${MAX_MESSAGE_BYTES}
default_user = ${USER}
default_pass = ${PASSWORD}
`;
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(epmdPort),
    ERL_AFLAGS: '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    RABBITMQ_SCHEDULER_BIND_TYPE: 'u',
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_DIST_PORT: String(distPort),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
    RABBITMQ_CONFIG_FILE: file('rabbitmq.conf', settings),
    RABBITMQ_ENABLED_PLUGINS_FILE: file('plugins', '[].'),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'none'),
  };
  const ends = [];
  // In a group of its own, as the script starts further processes.
  const run = (command, args = []) => {
    const child = spawn(command, args, { env, cwd: folder, stdio: 'ignore', detached: true });
    const exited = once(child, 'exit');
    ends.push(() => {
      if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
      return exited;
    });
  };
  const stop = async () => {
    await Promise.all(ends.splice(0).map((end) => end()));
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  try {
    run(findBinary('epmd'), ['-address', '127.0.0.1', '-port', String(epmdPort)]);
    await accepting(epmdPort);
    run(join(SCRIPTS, 'rabbitmq-server'));
    await Promise.all([accepting(port), accepting(tlsPort)]);
  } catch (error) {
    await stop();
    throw error;
  }
  const control = (...args) => promisify(execFile)(join(SCRIPTS, 'rabbitmqctl'), args, { env, cwd: folder });
  return {
    port,
    url: amqpUrl(port),
    tlsUrl: amqpUrl(tlsPort, 'amqps'),
    memoryAlarm: (on) => control('set_vm_memory_high_watermark', on ? '0.00001' : '0.4'),
    allowTopics: (exchange, pattern) => control('set_topic_permissions', USER, exchange, pattern, '.*'),
    stop,
  };
}

/** A way to the broker that a test can take down or freeze, which is quicker than doing so to the broker. */
export async function startRelay(brokerPort) {
  const sockets = new Set<net.Socket>();
  let frozen = false;
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port: brokerPort, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (chunk) => to.write(chunk)).on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        to.destroySoon();
      });
      if (frozen) from.pause();
    }
  });
  const port = await freePort();
  const up = () => once(server.listen(port, '127.0.0.1'), 'listening');
  const down = async () => {
    for (const socket of sockets) socket.destroy();
    if (server.listening) await once(server.close(), 'close');
  };
  const setFrozen = (value) => {
    frozen = value;
    for (const socket of sockets) socket[value ? 'pause' : 'resume']();
  };
  await up();
  onTestFinished(down);
  return { url: amqpUrl(port), up, down, freeze: () => setFrozen(true), thaw: () => setFrozen(false) };
}
