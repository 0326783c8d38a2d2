// Workers, streams and tools that know nothing of Breakwater.
import 'reflect-metadata';
import { jetstreamManager } from '@nats-io/jetstream';
import { Svcm } from '@nats-io/services';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { eventually } from '../support/client.js';
import { startNats } from '../support/nats.js';
import { brokerScene, follow, post } from './contract.js';

async function start(options?) {
  const server = await startNats(options);
  const nats = await server.connect();
  const { streams } = await jetstreamManager(nats, { checkAPI: false });
  return { nats, streams, ...brokerScene(server.url) };
}

async function startNest(url, handlers) {
  class Handlers {}
  for (const [index, [decorator, value]] of handlers.entries()) {
    Handlers.prototype[index] = value;
    decorator(Handlers.prototype, String(index), { value });
  }
  Controller()(Handlers);
  class App {}
  Module({ controllers: [Handlers] })(App);
  const app = await NestFactory.createMicroservice(App, {
    transport: Transport.NATS,
    options: { servers: [url] },
    logger: false,
  });
  onTestFinished(() => app.close());
  await app.listen();
}

describeWith('nats-server', 'NATS with other software', () => {
  it('calls and counts workers of the services API, and maps their errors', async () => {
    const { nats, name, gateway } = await start({ jetstream: false });
    for (let n = 0; n < 2; n++) {
      const group = (await new Svcm(nats).add({ name: 'another-name', version: '1.0.0' })).addGroup(name);
      group.addEndpoint('echo', (_, message) => message.respond(message.data));
      group.addEndpoint('fail', (_, message) => message.respondError(message.json(), 'the reason'));
    }
    await nats.flush();
    const { url, proxy } = await gateway({}, { health: { enabled: true, interval: 100 } });
    expect((await post(`${url}/echo`, { a: 1 })).text).toBe('{"a":1}');
    expect(await post(`${url}/fail`, 409)).toMatchObject({ status: 409, text: '{"message":"the reason"}' });
    for (const code of [500, 7, 200]) {
      const reply = await post(`${url}/fail`, code);
      expect(reply.status).toBe(500);
      expect(reply.text + reply.rawHeaders.join()).not.toContain('the reason');
    }
    expect((await post(`${url}/missing`, 1)).status).toBe(503);
    await eventually(() => expect(JSON.stringify(proxy.status())).toContain('"workers":2'), 3000);
  });

  it.each(['request', 'queue'])('answers PING, INFO and STATS in %s mode', async (mode) => {
    const { nats, name, service, gateway } = await start();
    await (await service({ mode, attempts: 1 })).handle('div', (n) => n || Promise.reject(new Error('Zero')));
    const { url } = await gateway({ mode });
    for (const n of [1, 0]) await post(`${url}/div`, n);
    const client = new Svcm(nats).client({ strategy: 'count', maxMessages: 1, maxWait: 2000 });
    const first = async (answers) => {
      for await (const answer of await answers) return answer;
    };
    const { id } = await first(client.ping());
    expect(await first(client.info(name))).toMatchObject({
      type: 'io.nats.micro.v1.info_response',
      endpoints: [{ name: 'div', subject: `${name}.div`, queue_group: 'q' }],
    });
    await eventually(async () =>
      expect((await first(client.stats(name, id))).endpoints).toMatchObject([
        { num_requests: 2, num_errors: 1 },
      ]),
    );
  });

  it('calls a NestJS microservice, and sends it events', async () => {
    const server = await startNats();
    const seen = [];
    await startNest(server.url, [
      [MessagePattern({ role: 'math', cmd: 'sum' }), ([a, b]) => a + b],
      [MessagePattern('refuse'), () => Promise.reject(new RpcException({ status: 422, message: 'No' }))],
      [EventPattern('created'), (data) => void seen.push(data)],
    ]);
    const { gateway } = brokerScene(server.url);
    const envelope = 'nestjs';
    const { url } = await gateway({
      envelope,
      operations: { sum: { role: 'math', cmd: 'sum' }, refuse: 'refuse', gone: 'gone' },
    });
    await eventually(async () => expect((await post(`${url}/sum`, [1, 2])).json()).toBe(3), 3000);
    expect((await post(`${url}/refuse`, 1)).status).toBe(422);
    expect((await post(`${url}/gone`, 1)).status).toBe(503);
    const jobs = await gateway({ envelope, mode: 'queue', operations: ['created'] });
    expect((await post(`${jobs.url}/created`, 'job')).status).toBe(503);
    const events = await gateway({ envelope, mode: 'events', operations: ['created'] });
    expect((await post(`${events.url}/created`, 'event')).status).toBe(202);
    await eventually(() => expect(seen).toEqual(['event']));
  });

  it("does not take a plain subscriber's answer for a stored job", async () => {
    const { nats, name, gateway } = await start({ jetstream: false });
    nats.subscribe(`${name}.>`, { callback: (_, message) => void message.respond('{"stream":"x","seq":1}') });
    await nats.flush();
    expect((await post(`${(await gateway({ mode: 'queue' })).url}/work`, 1)).status).toBe(503);
  });

  it("does not take a stream's acknowledgement for a call's result", async () => {
    const { streams, name, gateway } = await start();
    await streams.add({ name: 'own', subjects: [`${name}.>`] });
    expect((await post(`${(await gateway()).url}/work`, 1)).status).toBeGreaterThan(500);
  });

  it.each([{ retention: 'interest' }, { max_msgs: 5 }, { no_ack: true }])(
    'refuses jobs for a stream with %o',
    async (config) => {
      const { streams, name, gateway } = await start();
      await streams.add({ name: 'own', subjects: [`${name}.>`], ...config });
      expect((await post(`${(await gateway({ mode: 'queue' })).url}/work`, 1)).status).toBe(503);
      expect((await streams.info('own')).state.last_seq).toBe(0);
    },
  );

  it('refuses a job while the stream is full, and stores its repeat later', async () => {
    const { streams, name, gateway } = await start();
    await streams.add({ name: 'own', subjects: [`${name}.>`], max_msgs: 1, discard: 'new' });
    const { url } = await gateway({ mode: 'queue' });
    const add = async (key) => (await post(`${url}/work`, key, { 'idempotency-key': key })).status;
    expect([await add('a'), await add('b')]).toEqual([202, 503]);
    await streams.purge('own');
    expect(await add('b')).toBe(202);
    expect((await streams.info('own')).state.messages).toBe(1);
  });

  it('shows the depth of a queue, and that its workers have gone', async () => {
    const { service, gateway } = await start();
    const worker = await service({ mode: 'queue' });
    await worker.handle('work', () => {});
    const { url, proxy } = await gateway({ mode: 'queue' }, { health: { enabled: true, interval: 100 } });
    const shows = (load) =>
      eventually(() => expect(Object.values(proxy.status().targets)).toMatchObject([load]));
    await shows({ workers: 1, depth: 0 });
    await worker.close();
    for (const n of [1, 2]) await post(`${url}/work`, n);
    await shows({ workers: 0, depth: 2 });
  });

  it('moves a failed job to the stream breakwater-failed', async () => {
    const { streams, name, service, gateway } = await start();
    await (
      await service({ mode: 'queue', attempts: 1 })
    ).handle('work', () => Promise.reject(new Error('No')));
    const { id } = (await post(`${(await gateway({ mode: 'queue' })).url}/work`, [7])).json();
    const kept = await eventually(() =>
      streams
        .getMessage('breakwater-failed', { seq: 1 })
        .then((found) => found ?? Promise.reject(new Error('Not yet'))),
    );
    expect([kept.subject, kept.json()]).toEqual([`breakwater-failed.${name}.${name}.work`, [7]]);
    expect([kept.header.get('breakwater-id'), kept.header.get('breakwater-failure')]).toEqual([id, '500']);
    await eventually(async () =>
      expect((await streams.info(`breakwater-jobs-${name}`)).state.messages).toBe(0),
    );
  });

  it('relays events without JetStream, and gives overlapping patterns one each', async () => {
    const { nats, name, service, gateway } = await start({ jetstream: false });
    const [worker, seen] = [await service(), []];
    for (const pattern of ['a.*', 'a.>']) await worker.on(pattern, () => seen.push(pattern));
    const { url } = await gateway({ mode: 'events', subscribe: ['a.*'] });
    const { events } = await follow(`${url}/a/*`);
    nats.publish(`${name}-events.a.b`, '1');
    await eventually(() => expect(seen.toSorted()).toEqual(['a.*', 'a.>']));
    expect((await post(`${url}/a/c`, 2)).status).toBe(202);
    await eventually(() => expect(events().map(({ data }) => data)).toEqual(['1', '2']));
  });
});
