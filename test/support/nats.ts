// A real nats-server on a free loopback port. Suites that use it need `nats-server`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished } from 'vitest';
import { findBinary } from './binaries.js';
import { eventually } from './client.js';
import { freePort } from './servers.js';

/** Not started yet, and the caller must `remove` it. `config` is added to its file. Streams outlast a restart. */
export async function natsServer({ config = '', jetstream = true } = {}) {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'breakwater-nats-'));
  const file = join(folder, 'nats.conf');
  writeFileSync(file, `listen: 127.0.0.1:${port}\n${config}\n`);
  let child, exited;
  const stop = async () => {
    child?.kill('SIGKILL');
    await exited;
  };
  return {
    port,
    url: `nats://127.0.0.1:${port}`,
    async start() {
      child = spawn(findBinary('nats-server'), ['-c', file, ...(jetstream ? ['-js', '-sd', folder] : [])]);
      exited = once(child, 'close');
      let log = '';
      child.stderr.on('data', (chunk) => (log += chunk));
      await eventually(() => expect(log).toContain('Server is ready'));
    },
    stop,
    /** Connections stay open, and nothing is answered until `thaw`. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    remove: () => stop().then(() => rmSync(folder, { recursive: true, force: true })),
    /** The test's own connection. */
    async connect() {
      const client = await connect({ port, reconnect: false });
      onTestFinished(() => client.close());
      return client;
    },
  };
}

/** Ends with the test. */
export async function startNats({ started = true, ...options }: { started?; config?; jetstream? } = {}) {
  const server = await natsServer(options);
  onTestFinished(server.remove);
  if (started) await server.start();
  return server;
}
