// A server that refuses us, is down, frozen, restarted or late.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { describeWith, startProcess, tempFolder } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually } from '../support/client.js';
import { startNats } from '../support/nats.js';
import { brokerScene, follow, post } from './contract.js';

/** With this time-out, a 503 cannot come from waiting. */
const patient = { timeout: 60_000, circuitBreaker: { enabled: false } };
const answers = (url) => eventually(async () => expect((await post(`${url}/echo`, 1)).status).toBe(200));

async function startEcho(url, options = {}) {
  const scene = brokerScene(url);
  await (await scene.service(options)).handle('echo', (data) => data);
  return scene.gateway(options, patient);
}

describeWith(['nats-server', 'openssl'], 'NATS credentials and TLS', () => {
  it.each([
    ['user: ann, password: "s3cret/@"', 'ann:s3cret%2F%40', 'ann:s3cret-wrong'],
    ['token: "s3cret"', 's3cret', 's3cret-wrong'],
  ])('logs in with %s, and never shows it', async (authorization, right, wrong) => {
    const { port } = await startNats({ config: `authorization { ${authorization} }` });
    const good = await startEcho(`nats://${right}@127.0.0.1:${port}`);
    await answers(good.url);
    const scene = brokerScene(`nats://${wrong}@127.0.0.1:${port}`);
    const bad = await scene.gateway();
    const reply = await post(`${bad.url}/echo`, 1);
    const error = await (await scene.service()).handle('echo', () => {}).catch((failure) => failure);
    expect([reply.status, error.message]).toEqual([503, 'NATS refused the credentials']);
    const shown = [reply.text, reply.rawHeaders, error, good.proxy.status(), bad.proxy.status()];
    expect(inspect(shown, { depth: null })).not.toContain('s3cret');
  });

  it('answers 503 for a call or event that the user may not publish', async () => {
    const user = '{ user: ann, password: x, permissions: { publish: { deny: ["*.secret", "$JS.>"] } } }';
    const { port } = await startNats({ config: `authorization { users: [${user}] }` });
    const { gateway } = brokerScene(`nats://ann:x@127.0.0.1:${port}`);
    const [calls, events] = [await gateway({}, patient), await gateway({ mode: 'events' }, patient)];
    expect((await post(`${calls.url}/secret`, 1)).status).toBe(503);
    expect((await post(`${events.url}/secret`, 1)).status).toBe(503);
    expect((await post(`${events.url}/open`, 1)).status).toBe(202);
  });

  it('speaks TLS, checks the certificate, and does not fall back to plain text', async () => {
    const [{ key, cert }, file] = [certificate(), join(tempFolder(), 'server.pem')];
    writeFileSync(file, key + cert);
    const secure = await startNats({ config: `tls { cert_file: "${file}", key_file: "${file}" }` });
    const scene = brokerScene(`tls://127.0.0.1:${secure.port}`);
    const tls = { ca: cert };
    await (await scene.service({ tls })).handle('echo', (data) => data);
    await answers((await scene.gateway({}, { tls })).url);
    expect((await post(`${(await scene.gateway()).url}/echo`, 1)).status).toBe(503);
    const plain = await brokerScene(`tls://127.0.0.1:${(await startNats()).port}`).service({ tls });
    await expect(plain.emit('a', 1)).rejects.toThrow(/tls/);
  });
});

describeWith('nats-server', 'NATS outages', () => {
  it('works once a late server has started', async () => {
    const server = await startNats({ started: false });
    const scene = brokerScene(server.url);
    const listening = (await scene.service()).handle('echo', (data) => data);
    const { url } = await scene.gateway({}, patient);
    expect((await post(`${url}/echo`, 1)).status).toBe(503);
    await server.start();
    await listening;
    await answers(url);
  });

  it('lets every kind of listener wait for a late server, but no HTTP client', async () => {
    const server = await startNats({ started: false });
    const scene = brokerScene(server.url);
    const [service, heard] = [await scene.service(), []];
    const listening = Promise.all([
      service.on('a', () => void heard.push('every'), { everyInstance: true }),
      service.on('a', () => void heard.push('shared')),
    ]);
    const { url } = await scene.gateway({ mode: 'events', subscribe: ['>'] }, patient);
    expect((await fetch(url)).status).toBe(503);
    await server.start();
    await listening;
    await service.emit('a', 1);
    await eventually(() => expect(heard.sort()).toEqual(['every', 'shared']));
  });

  it('serves any number of clients that resume where there is no history', async () => {
    const scene = brokerScene((await startNats()).url);
    const { url } = await scene.gateway({ mode: 'events', subscribe: ['>'] }, patient);
    const replies = [];
    for (let id = 0; id < 105; id++)
      replies.push(await fetch(url, { headers: { 'last-event-id': String(id) } }));
    expect(replies.filter(({ status }) => status !== 200)).toHaveLength(0);
    await post(`${url}/a`, 1);
    for (const { body } of replies) {
      let text = '';
      for await (const chunk of body) if ((text += Buffer.from(chunk).toString()).includes('data: 1')) break;
      expect(text.match(/^event: .*/gm)).toEqual(['event: breakwater:gap', 'event: a']);
    }
  });

  it('gives up on a frozen server, and recovers when it thaws', async () => {
    const server = await startNats();
    const { url } = await startEcho(server.url);
    await answers(url);
    server.freeze();
    expect((await post(`${url}/echo`, 1)).status).toBe(503);
    expect((await post(`${url}/echo`, 1)).status).toBe(503);
    server.thaw();
    await answers(url);
  });

  it('keeps jobs and followed events across a restart, and sends nothing that it refused', async () => {
    const server = await startNats();
    const scene = brokerScene(server.url);
    const calls = await startEcho(server.url);
    const [worker, done] = [await scene.service({ mode: 'queue' }), []];
    await worker.on('a', () => {}, { durable: true });
    const jobs = await scene.gateway({ mode: 'queue' }, patient);
    const { events } = await follow(`${(await scene.gateway({ mode: 'events', subscribe: ['a'] })).url}/a`);
    expect((await post(`${jobs.url}/work`, 'before')).status).toBe(202);
    await server.stop();
    expect((await post(`${jobs.url}/work`, 'refused')).status).toBe(503);
    expect((await post(`${calls.url}/echo`, 1)).status).toBe(503);
    await server.start();
    await eventually(() => worker.emit('a', 1));
    await worker.handle('work', (data) => done.push(data));
    await answers(calls.url);
    await eventually(() => expect(events()).toMatchObject([{ event: 'a', data: '1' }]));
    await eventually(() => expect(done).toEqual(['before']));

    await server.stop();
    await server.start();
    await eventually(async () => expect((await post(`${jobs.url}/work`, 'after')).status).toBe(202));
    await eventually(() => expect(done).toContain('after'));
  });

  it('lets an idle process exit', async () => {
    const { url } = await startNats();
    const program = `require('breakwater').createBrokerService({ name: 'a', url: '${url}' })
      .then((service) => service.emit('b', 1)).then(() => console.log('sent'))`;
    const { exited, output } = startProcess(process.execPath, ['-e', program]);
    expect([await exited, output.stdout]).toEqual([0, 'sent\n']);
  });
});
