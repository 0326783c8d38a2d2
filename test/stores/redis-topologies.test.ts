// Redis as it is deployed: behind an address that moves, over TLS, as a Cluster, and with Sentinels.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { fileURLToPath } from 'node:url';
import { redisStore } from 'breakwater';
import { Redis } from 'ioredis';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith, startProcess, tempFolder } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually, send } from '../support/client.js';
import { startGateway } from '../support/gateway.js';
import { runProgram } from '../support/programs.js';
import { startRedis, startRedisCluster } from '../support/redis.js';
import { freePort, startTarget } from '../support/servers.js';

const cwd = fileURLToPath(new URL('../..', import.meta.url));

function retained(source) {
  const store = redisStore(source);
  onTestFinished(store.retain());
  return store;
}

function file(name, content) {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** The process never lets go of the store, and still has to end. */
async function claimInProcess(sources, env = {}) {
  const program = `(async () => {
    for (const source of ${JSON.stringify([sources].flat())}) {
      const store = require('breakwater').redisStore(source);
      store.retain();
      console.log(await store.claim('child', 60000).then(String, (error) => error.message));
    }
  })()`;
  const { stdout } = await runProgram(process.execPath, ['-e', program], {
    cwd,
    env: { ...process.env, ...env },
  });
  return stdout.trim();
}

async function relay(create, portFor) {
  const server = create((socket) => {
    const onward = connect(portFor(socket), '127.0.0.1');
    for (const [from, to] of [
      [socket, onward],
      [onward, socket],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return server.address().port;
}

describeWith('redis-server', 'redisStore', () => {
  it('connects again when the primary behind its address becomes a replica', async () => {
    const [first, second] = await Promise.all([startRedis(), startRedis()]);
    let primary = first;
    const store = retained(`redis://127.0.0.1:${await relay(createServer, () => primary.port)}`);
    await store.hit('key', 60_000, 5);
    await first.client.replicaof('127.0.0.1', second.port);
    primary = second;
    await expect(store.hit('key', 60_000, 5)).rejects.toThrow(/READONLY/);
    await store.hit('key', 60_000, 5);
    expect(await second.client.keys('*')).toEqual(['breakwater:v1:limit:60000:key']);
  });

  it('speaks TLS, checks the certificate, and sends a name but no address in SNI', async () => {
    const { key, cert } = certificate();
    const [keyFile, certFile, port] = [file('key.pem', key), file('cert.pem', cert), await freePort()];
    const redis = await startRedis({
      args: [
        '--tls-port',
        port,
        '--tls-key-file',
        keyFile,
        '--tls-cert-file',
        certFile,
        '--tls-auth-clients',
        'no',
      ],
    });
    const trust = { NODE_EXTRA_CA_CERTS: certFile };
    await expect(retained(`rediss://localhost:${port}`).ready()).rejects.toThrow(/self.signed/);

    const names = [];
    const front = await relay(
      (accept) => createTlsServer({ key, cert }, accept),
      (socket) => (names.push(socket.servername), redis.port),
    );
    const urls = [`localhost:${port}`, `localhost:${front}`, `127.0.0.1:${front}`].map(
      (at) => `rediss://${at}`,
    );
    expect(await claimInProcess(urls, trust)).toBe('true\nfalse\nfalse');
    expect(names).toEqual(['localhost', false]);
  }, 30_000);

  it('uses a whole Cluster from the URL of one node, and outlives that node', async () => {
    const { nodes } = await startRedisCluster();
    const store = retained(nodes[0].url);
    const keys = Array.from({ length: 30 }, (_, n) => `k${n}`);
    const sizes = () => Promise.all(nodes.map(({ client }) => client.dbsize()));
    await Promise.all(keys.map((key) => store.setEntry(key, Buffer.from(key), 60_000)));
    expect(await sizes()).not.toContain(0);
    await nodes[1].client.call('client', 'kill', 'type', 'normal');
    await eventually(() => store.deleteEntries('k'));
    expect(await sizes()).toEqual([0, 0, 0]);
    expect(await claimInProcess(nodes[1].url)).toBe('true');

    await nodes[0].stop();
    for (const { client } of nodes.slice(1)) await client.call('client', 'kill', 'type', 'normal');
    // "{a}" is in slot 15495, on the last node.
    await eventually(() => store.hit('{a}', 60_000, 5));
    expect(await nodes[2].client.exists('breakwater:v1:limit:60000:{a}')).toBe(1);
  }, 30_000);

  it('follows a Sentinel failover, past a Sentinel that is down', async () => {
    const password = 'data-secret';
    const args = ['--masterauth', password, '--repl-diskless-sync-delay', 0];
    const first = await startRedis({ password, args });
    const second = await startRedis({ password, args: [...args, '--replicaof', '127.0.0.1', first.port] });
    await eventually(async () => expect(await second.client.info()).toContain('master_link_status:up'));
    const port = await freePort();
    const config = `port ${port}\nbind 127.0.0.1\nrequirepass watch-secret
      sentinel monitor main 127.0.0.1 ${first.port} 1\nsentinel auth-pass main ${password}\n`;
    const server = startProcess('redis-server', [file('sentinel.conf', config), '--sentinel']);
    await eventually(() => expect(server.output.stdout).toContain('+slave'));
    const sentinel = new Redis({ host: '127.0.0.1', port, password: 'watch-secret' }).on('error', () => {});
    onTestFinished(() => sentinel.disconnect());

    const sentinels = [`127.0.0.1:${await freePort()}`, { host: '127.0.0.1', port }];
    const source = { sentinels, name: 'main', password, sentinelPassword: 'watch-secret' };
    const store = retained(source);
    expect(await store.claim('id', 60_000)).toBe(true);
    expect(await claimInProcess(source)).toBe('true');
    await expect(retained({ ...source, name: 'other' }).ready()).rejects.toThrow(/no primary of that name/);
    await expect(retained(`redis://:watch-secret@127.0.0.1:${port}`).ready()).rejects.toThrow(
      /that of a Sentinel/,
    );

    const { url } = await startGateway({
      redis: { ...source, prefix: 'config:' },
      services: { a: { targets: [(await startTarget()).url], rateLimit: { enabled: true } } },
      routes: [{ path: '/', service: 'a' }],
    });
    await eventually(async () => {
      await send(url);
      expect(await first.client.keys('config:v1:limit:*')).toHaveLength(1);
    });

    await eventually(() => sentinel.call('sentinel', 'failover', 'main'), 10_000);
    await eventually(async () => expect((await second.client.role())[0]).toBe('master'), 10_000);
    await eventually(async () => {
      await store.setEntry('after', Buffer.from('1'), 60_000);
      expect(await second.client.exists('breakwater:v1:cache:after')).toBe(1);
    }, 10_000);
    expect(await store.claim('id', 60_000)).toBe(false);
  }, 30_000);
});
