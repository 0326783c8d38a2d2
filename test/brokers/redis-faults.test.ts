import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { inspect } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith, startProcess, tempFolder } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { freePort, record } from '../support/servers.js';
import { brokerScene, post } from './contract.js';

// A 503 under this timeout cannot have come from waiting it out.
const PATIENT = { timeout: 60_000, circuitBreaker: false };

/** A gateway and a service for calls, for jobs and for events. */
async function startAll(url) {
  const [calls, jobs, seen] = [brokerScene(url), brokerScene(url), new Set()];
  const gateways = [
    await calls.gateway({}, PATIENT),
    await jobs.gateway({ mode: 'queue' }, PATIENT),
    await calls.gateway({ mode: 'events' }, PATIENT),
  ];
  const listen = async () => {
    const [caller, worker] = await Promise.all([calls.service(), jobs.service({ mode: 'queue' })]);
    await Promise.all([
      caller.handle('work', (data) => void seen.add(`0 ${data}`)),
      worker.handle('work', (data) => void seen.add(`1 ${data}`)),
      caller.on('work', (data) => seen.add(`2 ${data}`), { durable: true }),
    ]);
  };
  return {
    listen,
    async refuses() {
      const replies = await Promise.all(gateways.map(({ url }) => post(`${url}/work`, 'refused')));
      expect(replies.map(({ status }) => status)).toEqual([503, 503, 503]);
    },
    async works(word) {
      for (const [index, { url }] of gateways.entries()) {
        await eventually(async () => {
          const { status, text } = await post(`${url}/work`, word);
          expect(status, `${index} ${word}: ${text}`).toBeLessThan(300);
        });
        await eventually(() => expect(seen).toContain(`${index} ${word}`));
      }
    },
  };
}

async function listenOn(server) {
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return server.address().port;
}

function relay(socket, port) {
  const upstream = connect(port, '127.0.0.1');
  for (const side of [socket, upstream]) {
    side.on('error', () => {}).on('close', () => [socket, upstream].forEach((end) => end.destroy()));
  }
  socket.pipe(upstream).pipe(socket);
  return upstream;
}

describeWith('redis-server', 'a Redis broker in trouble', () => {
  it('gives 503 and recovers when it is late, down, full or frozen', async () => {
    const redis = await startRedis();
    await redis.stop();
    const { listen, refuses, works } = await startAll(redis.url);
    const listening = listen();
    await refuses();
    await redis.restart();
    await listening;
    await works('started');

    await redis.stop();
    await refuses();
    await redis.restart();
    await works('restarted');

    await redis.client.config('SET', 'maxmemory', 1);
    await refuses();
    await redis.client.config('SET', 'maxmemory', 0);
    await works('emptied');

    redis.freeze();
    await refuses();
    await refuses();
    redis.thaw();
    await works('thawed');
  }, 40_000);

  it('does not send an event again when its answer is lost', async () => {
    const redis = await startRedis();
    let cut = false;
    const port = await listenOn(
      createServer((socket) => {
        const upstream = relay(socket, redis.port);
        socket.on('data', (chunk) => {
          if (cut || !chunk.includes('xadd')) return;
          cut = true;
          upstream
            .unpipe(socket)
            .on('data', () => socket.destroy())
            .resume();
        });
      }),
    );
    const { gateway, name } = brokerScene(`redis://127.0.0.1:${port}`);
    const { url } = await gateway({ mode: 'events' }, PATIENT);
    expect((await post(`${url}/a`, 1)).status).toBeGreaterThanOrEqual(502);
    await eventually(async () => expect((await post(`${url}/a`, 2)).status).toBe(202));
    const entries = await redis.client.xrange(`${name}-events`, '-', '+');
    expect(entries.map(([, fields]) => fields.at(-1))).toEqual(['1', '2']);
  });

  it("hands a killed worker's job and event to another", async () => {
    const redis = await startRedis();
    const { name, service, gateway } = brokerScene(redis.url);
    const options = JSON.stringify({ name, url: redis.url, mode: 'queue', events: `${name}-events` });
    const doomed = startProcess(process.execPath, [
      '-e',
      `const hold = () => new Promise(() => console.log('held'));
      require('breakwater').createBrokerService(${options}).then(async (service) => {
        await service.handle('work', hold);
        await service.on('news', hold, { durable: true });
        await service.emit('news', 'event');
      });`,
    ]);
    await post(`${(await gateway({ mode: 'queue' })).url}/work`, 'job');
    await eventually(() => expect(doomed.output.stdout).toBe('held\nheld\n'));
    await doomed.stop();
    const [heir, seen] = [await service({ mode: 'queue' }), []];
    await heir.handle('work', (data, { attempt }) => seen.push(`${data} ${attempt}`));
    await heir.on('news', (data) => seen.push(data), { durable: true });
    await eventually(() => expect(seen.toSorted()).toEqual(['event', 'job 2']), 20_000);
  }, 40_000);
});

describeWith(['redis-server', 'openssl'], 'a guarded Redis broker', () => {
  it('logs in with a password, and never shows one', async () => {
    const redis = await startRedis({ password: 'p@ss/hunter2' });
    const right = brokerScene(redis.url);
    await (await right.service()).handle('echo', (data) => data);
    expect((await post(`${(await right.gateway()).url}/echo`, 1)).json()).toBe(1);

    const wrong = brokerScene(`redis://:hunter3@127.0.0.1:${redis.port}`);
    const { url, proxy } = await wrong.gateway();
    const errors = record(proxy, 'error');
    const reply = await post(`${url}/echo`, 1);
    const refusal = await wrong
      .service()
      .then((service) => service.handle('echo', () => 1))
      .catch((error) => error);
    expect([reply.status, refusal.message]).toEqual([503, expect.stringContaining('WRONGPASS')]);
    expect(inspect([reply.text, proxy.status(), errors, refusal], { depth: 10 })).not.toContain('hunter');
  });

  it('speaks TLS, and refuses a certificate that it does not trust', async () => {
    const [{ key, cert }, folder, port] = [certificate(), tempFolder(), await freePort()];
    const file = join(folder, 'server.pem');
    writeFileSync(file, key + cert);
    await startRedis({
      args: ['--tls-port', port, '--tls-cert-file', file, '--tls-key-file', file, '--tls-auth-clients', 'no'],
    });
    const { service, gateway } = brokerScene(`rediss://127.0.0.1:${port}`);
    await (await service({ tls: { ca: cert } })).handle('echo', (data) => data);
    expect((await post(`${(await gateway({}, { tls: { ca: cert } })).url}/echo`, 1)).json()).toBe(1);
    expect((await post(`${(await gateway()).url}/echo`, 1)).status).toBe(503);
  });

  it('names the host by SNI', async () => {
    const [redis, names] = [await startRedis(), new Set()];
    const port = await listenOn(
      createTlsServer(certificate(), (socket) => (names.add(socket.servername), relay(socket, redis.port))),
    );
    const { gateway } = brokerScene(`rediss://localhost:${port}`);
    const { url } = await gateway({ mode: 'events' }, { tls: { ca: certificate().cert } });
    expect([(await post(`${url}/a`, 1)).status, [...names]]).toEqual([202, ['localhost']]);
  });
});
