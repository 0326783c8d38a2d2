// One file, as RabbitMQ takes seconds to start.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import amqp from 'amqplib';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { certificate } from '../support/certificate.js';
import { eventually } from '../support/client.js';
import { runProgram } from '../support/programs.js';
import * as rabbitmq from '../support/rabbitmq.js';
import { gate, record } from '../support/servers.js';
import { brokerScene, describeBrokerContract, post } from './contract.js';

const { MAX_MESSAGE_BYTES, PASSWORD, USER } = rabbitmq;
/** A 503 within the test's own time limit cannot have come from this time-out. */
const PATIENT = { timeout: 60_000, circuitBreaker: false };

describeWith(rabbitmq.RABBITMQ_BINARIES, 'RabbitMQ', () => {
  let server;
  beforeAll(async () => {
    server = await rabbitmq.startRabbitMq();
  }, rabbitmq.RABBITMQ_START_TIMEOUT);
  afterAll(() => server?.stop());

  const scene = (url = server.url) => brokerScene(url);
  const statusOf = async (url, data: unknown = 1) => (await post(url, data)).status;
  const reaches = (url, status) => eventually(async () => expect(await statusOf(url)).toBe(status));

  /** A client that knows nothing of Breakwater. */
  async function plain() {
    const connection = await amqp.connect(server.url, { noDelay: true });
    onTestFinished(() => connection.close());
    return connection.createChannel();
  }

  const nextIn = (channel, queue) =>
    eventually(async () => {
      await channel.assertQueue(queue);
      const message = await channel.get(queue, { noAck: true });
      expect(message).toBeTruthy();
      return message;
    });

  describeBrokerContract('the contract', {
    url: () => server.url,
    capabilities: { maxBodyBytes: MAX_MESSAGE_BYTES },
  });

  describe('plain AMQP programs', () => {
    it('calls a consumer, and survives what it puts in headers', async () => {
      const [{ name, gateway }, channel, seen] = [scene(), await plain(), []];
      await channel.assertQueue(name, { durable: false });
      await channel.consume(name, ({ content, properties }) => {
        seen.push(properties);
        channel.sendToQueue(properties.replyTo, Buffer.from(content.toString().toUpperCase()), {
          correlationId: properties.correlationId,
          contentType: 'text/plain',
          headers: { 'a b': 'c', 'x-lines': 'a\r\nb', 'x-table': { a: 1 }, 'Breakwater-Status': 201 },
        });
      });
      const { url } = await gateway({}, { timeout: 5000 });
      const reply = await post(`${url}/text/shout`, 'hi', { cc: 'elsewhere' });
      expect(reply).toMatchObject({ status: 201, text: '"HI"', headers: { 'content-type': 'text/plain' } });
      expect(seen).toMatchObject([{ type: 'text.shout', contentType: 'application/json' }]);
      expect(seen[0].expiration).toMatch(/^\d{3,4}$/);
    });

    it('answers a caller once, whatever progress the handler reports', async () => {
      const [{ name, service }, channel, replies] = [scene(), await plain(), []];
      await (await service()).handle('double', (n, { progress }) => (progress(1), n * 2));
      const replyTo = 'amq.rabbitmq.reply-to';
      await channel.consume(replyTo, (reply) => replies.push(reply), { noAck: true });
      const properties = { type: 'double', replyTo, correlationId: 'c', contentType: 'application/json' };
      channel.sendToQueue(name, Buffer.from('4'), properties);
      await eventually(() => expect(replies).toHaveLength(1));
      expect(replies[0]).toMatchObject({ content: Buffer.from('8'), properties: { correlationId: 'c' } });
    });

    it('refuses a call to a queue without consumers, and leaves nothing in it', async () => {
      const [{ name, gateway }, channel] = [scene(), await plain()];
      await channel.assertQueue(name);
      expect(await statusOf(`${(await gateway({}, PATIENT)).url}/work`)).toBe(503);
      expect((await channel.checkQueue(name)).messageCount).toBe(0);
    });

    it('gives 202 only for a job that a queue holds', async () => {
      const [{ name, gateway }, channel] = [scene(), await plain()];
      const { url } = await gateway({ mode: 'queue' }, PATIENT);
      expect(await statusOf(`${url}/work`, 'no queue')).toBe(503);
      await channel.assertQueue(name, { maxLength: 1, arguments: { 'x-overflow': 'reject-publish' } });
      const { id } = (await post(`${url}/work`, 'stored')).json();
      expect(await statusOf(`${url}/work`, 'full')).toBe(503);
      expect(await channel.get(name)).toMatchObject({
        content: Buffer.from('"stored"'),
        properties: { deliveryMode: 2, messageId: id, type: 'work', expiration: undefined },
      });
    });

    it('serves a quorum queue, and sets a failed job aside whole', async () => {
      const [{ name, service }, channel] = [scene(), await plain()];
      await channel.assertQueue(name, { arguments: { 'x-queue-type': 'quorum' } });
      await (await service({ mode: 'queue', attempts: 2 })).handle('work', () => Promise.reject(new Error()));
      const properties = { type: 'work', userId: USER, expiration: 60_000, headers: { Own: { a: 1 } } };
      channel.sendToQueue(name, Buffer.from('7'), properties);
      expect(await nextIn(channel, `${name}:failed`)).toMatchObject({
        content: Buffer.from('7'),
        properties: {
          type: 'work',
          expiration: undefined,
          headers: { Own: { a: 1 }, 'breakwater-failures': 2, 'breakwater-status': '500' },
        },
      });
    });

    it('sets a durable event aside under its own name', async () => {
      const [{ name, service }, channel] = [scene(), await plain()];
      const worker = await service({ attempts: 2 });
      await worker.on('orders.>', () => Promise.reject(new Error()), { durable: true });
      channel.publish(`${name}-events`, 'orders', Buffer.from('0'));
      channel.publish(`${name}-events`, 'orders.new', Buffer.from('1'), { type: 'something else' });
      const { properties } = await nextIn(channel, `${name}-events:${name}:durable:orders.>:failed`);
      expect(properties).toMatchObject({ type: 'orders.new', headers: { 'breakwater-failures': 2 } });
    });

    it('goes on after its queue or exchange is deleted', async () => {
      const [{ name, service, gateway }, channel] = [scene(), await plain()];
      await (await service()).handle('echo', (data) => data);
      const [calls, events] = [await gateway({}, PATIENT), await gateway({ mode: 'events' }, PATIENT)];
      expect([await statusOf(`${calls.url}/echo`), await statusOf(`${events.url}/a`)]).toEqual([200, 202]);
      // The first event of a name goes alone; the second opens the shared channel.
      expect(await statusOf(`${events.url}/a`)).toBe(202);
      await channel.deleteQueue(name);
      await channel.deleteExchange(`${name}-events`);
      expect(await statusOf(`${events.url}/a`)).toBeGreaterThan(500);
      await reaches(`${events.url}/a`, 202);
      await reaches(`${calls.url}/echo`, 200);
    });

    it('shows the workers and the depth', async () => {
      const { service, gateway } = scene();
      const worker = await service({ mode: 'queue' });
      await worker.handle('work', () => {});
      const { url, proxy } = await gateway({ mode: 'queue' }, { health: { enabled: true, interval: 50 } });
      const shows = (load) =>
        eventually(() => expect(Object.values(proxy.status().targets)[0]).toMatchObject(load));
      await shows({ workers: 1, depth: 0 });
      await worker.close();
      await post(`${url}/work`, 1);
      await shows({ workers: 0, depth: 1 });
    });
  });

  describe('one bad message', () => {
    it.each([
      ['request', 200],
      ['queue', 202],
    ])('over the size limit harms no other in mode %s', async (mode, success) => {
      const { service, gateway } = scene();
      await (await service({ mode })).handle('size', (text) => text.length);
      const { url } = await gateway({ mode }, PATIENT);
      const sizes = [1, MAX_MESSAGE_BYTES, 100_000, 1, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES - 2, 1];
      const reply = (size) => post(`${url}/size`, 'x'.repeat(size), { connection: 'keep-alive' });
      expect((await Promise.all(sizes.map(reply))).map(({ status }) => status)).toEqual(
        sizes.map((size) => (size === MAX_MESSAGE_BYTES ? 413 : success)),
      );
    });

    it('with a name that a topic permission forbids harms no other event', async () => {
      const [{ name, gateway }, channel] = [scene(), await plain()];
      await server.allowTopics(`${name}-events`, '^open');
      await channel.assertExchange(`${name}-events`, 'topic');
      await channel.assertQueue(name);
      await channel.bindQueue(name, `${name}-events`, '#');
      const { url } = await gateway({ mode: 'events' }, { timeout: 60_000 });
      const names = Array.from({ length: 90 }, (_, n) => ['open', `open/n${n}`, `shut/n${n % 2}`][n % 3]);
      expect(await Promise.all(names.map((event) => statusOf(`${url}/${event}`)))).toEqual(
        names.map((event) => (event.startsWith('open') ? 202 : 403)),
      );
      expect((await channel.checkQueue(name)).messageCount).toBe(60);
    }, 90_000);

    it.each(['classic', 'quorum'])(
      'that kills its workers is set aside once from a %s queue',
      async (type) => {
        const [{ name }, channel] = [scene(), await plain()];
        await channel.assertQueue(name, { arguments: { 'x-queue-type': type } });
        channel.sendToQueue(name, Buffer.from('7'), { type: 'work', headers: { 'breakwater-losses': 8 } });
        const program = `require('./dist').createBrokerService({ name: '${name}', url: process.argv[1], mode: 'queue' })
        .then((service) => service.handle('work', () => process.exit())); setTimeout(() => process.exit(1), 10000)`;
        for (let run = 0; run < 2; run++) await runProgram(process.execPath, ['-e', program, server.url]);
        const [worker, runs] = [await scene().service({ name, mode: 'queue' }), []];
        await worker.handle('work', (data) => runs.push(data));
        const { content, properties } = await nextIn(channel, `${name}:failed`);
        expect([String(content), properties.headers['breakwater-losses']]).toEqual(['7', 10]);
        await worker.close();
        const left = [await channel.get(name), await channel.get(`${name}:failed`)];
        expect([runs, left]).toEqual([[], [false, false]]);
      },
      90_000,
    );

    it('with more headers than a frame holds gets 413', async () => {
      const { service, gateway } = scene();
      await (await service()).handle('wait', (time) => sleep(time));
      const { url } = await gateway({}, { ...PATIENT, targets: [`${server.url}?frameMax=8192`] });
      const other = statusOf(`${url}/wait`, 200);
      const reply = await post(`${url}/wait`, 1, {
        'content-type': `application/json; a=${'x'.repeat(9000)}`,
      });
      expect([reply.status, await other]).toEqual([413, 200]);
    });

    it('with headers too large to copy is still set aside', async () => {
      const [{ name, service }, channel] = [scene(), await plain()];
      await (await service({ mode: 'queue', attempts: 1 })).handle('work', () => Promise.reject(new Error()));
      channel.sendToQueue(name, Buffer.from('7'), { type: 'work', headers: { a: 'x'.repeat(65_515) } });
      const { content, properties } = await nextIn(channel, `${name}:failed`);
      expect([String(content), properties.headers]).toEqual([
        '7',
        { 'breakwater-failures': 1, 'breakwater-status': '500' },
      ]);
    });

    it('as a result over the size limit gives 500', async () => {
      const { service, gateway } = scene();
      await (await service()).handle('make', (size) => 'x'.repeat(size));
      const { url } = await gateway({}, PATIENT);
      const sizes = [1, MAX_MESSAGE_BYTES, 1];
      expect(await Promise.all(sizes.map((size) => statusOf(`${url}/make`, size)))).toEqual([200, 500, 200]);
    });
  });

  it('calls a NestJS microservice, and sends it events', async () => {
    const [{ name, gateway }, heard] = [scene(), []];
    class Maths {
      sum([a, b]) {
        return a + b;
      }
      refuse() {
        throw new RpcException({ statusCode: 422, message: 'No good' });
      }
      note(data) {
        heard.push(data);
      }
    }
    const decorators = {
      sum: MessagePattern({ cmd: 'sum' }),
      refuse: MessagePattern('refuse'),
      note: EventPattern('note'),
    };
    for (const [key, decorate] of Object.entries(decorators)) {
      decorate(Maths.prototype, key, Object.getOwnPropertyDescriptor(Maths.prototype, key));
    }
    Controller()(Maths);
    class App {}
    Module({ controllers: [Maths] })(App);
    const options = { urls: [server.url], queue: name };
    const app = await NestFactory.createMicroservice(App, {
      transport: Transport.RMQ,
      options,
      logger: false,
    });
    onTestFinished(() => app.close());
    await app.listen();

    const operations = { sum: { cmd: 'sum' }, refuse: 'refuse', absent: 'absent', note: 'note' };
    const { url } = await gateway({ envelope: 'nestjs', operations }, PATIENT);
    await eventually(async () => expect((await post(`${url}/sum`, [1, 2])).json()).toBe(3));
    expect(await statusOf(`${url}/refuse`)).toBe(422);
    expect(await statusOf(`${url}/absent`)).toBeGreaterThanOrEqual(404);
    for (const mode of ['events', 'queue']) {
      const sender = await gateway({ name, mode, envelope: 'nestjs', operations });
      expect(await statusOf(`${sender.url}/note`, mode)).toBe(202);
    }
    await eventually(() => expect(heard).toEqual(['events', 'queue']));
  });

  it('lets a process end that has only published', async () => {
    const program = `require('./dist').createBrokerService({ name: 'once', url: process.argv[1] })
      .then((service) => service.emit('news', 1)).then(() => console.log('sent'))`;
    const { stdout } = await runProgram(process.execPath, ['-e', program, server.url]);
    expect(stdout).toBe('sent\n');
  });

  describe('security', () => {
    it('refuses a wrong password without showing it', async () => {
      const { service, gateway } = scene(server.url.replace(encodeURIComponent(PASSWORD), 'hunter2'));
      const { url, proxy } = await gateway({}, PATIENT);
      const errors = record(proxy, 'proxyError');
      const reply = await post(`${url}/echo`, 1);
      const refusal = await (await service()).handle('echo', () => {}).catch((error) => error);
      expect([reply.status, refusal.message]).toEqual([503, 'The AMQP broker refused access']);
      const shown = inspect([reply.text, reply.headers, proxy.status(), refusal, errors], { depth: 4 });
      expect(shown).not.toMatch(new RegExp(`hunter2|${USER}`));
    });

    it('speaks TLS, and checks the certificate', async () => {
      const [{ service, gateway }, tls] = [scene(server.tlsUrl), { ca: certificate().cert }];
      await (await service({ tls })).handle('echo', (data) => data);
      expect(await statusOf(`${(await gateway({}, { tls })).url}/echo`)).toBe(200);
      expect(await statusOf(`${(await gateway()).url}/echo`)).toBe(503);
    });
  });

  describe('faults', () => {
    it('waits for a broker that starts late, and comes back after a loss', async () => {
      const relay = await rabbitmq.startRelay(server.port);
      await relay.down();
      const [{ service, gateway }, heard] = [scene(relay.url), []];
      const { url } = await gateway({}, PATIENT);
      const worker = await service();
      const listening = [
        worker.handle('echo', (data) => data),
        worker.on('news', (data) => heard.push(data)),
      ];
      expect(await statusOf(`${url}/echo`)).toBe(503);
      await relay.up();
      await Promise.all(listening);
      await reaches(`${url}/echo`, 200);

      await relay.down();
      await reaches(`${url}/echo`, 503);
      await expect(worker.emit('news', 'lost')).rejects.toThrow(/AMQP broker/);
      await relay.up();
      await reaches(`${url}/echo`, 200);
      await eventually(async () => {
        await worker.emit('news', 'back');
        expect(new Set(heard)).toEqual(new Set(['back']));
      });
    });

    it('tells a slow worker from a frozen broker', async () => {
      const relay = await rabbitmq.startRelay(server.port);
      const { service, gateway } = scene();
      await (await service()).handle('wait', (time) => sleep(time));
      const { url } = await gateway({}, { ...PATIENT, targets: [relay.url], connectTimeout: 600 });
      await reaches(`${url}/wait`, 200);
      expect(await statusOf(`${url}/wait`, 900)).toBe(200);
      relay.freeze();
      expect([await statusOf(`${url}/wait`), await statusOf(`${url}/wait`)]).toEqual([503, 503]);
      relay.thaw();
      await reaches(`${url}/wait`, 200);
    });

    it.each([
      ['request', 500, 1],
      ['queue', 202, 2],
    ])('in mode %s, when a worker is lost, answers %i and runs it %i times', async (mode, status, runs) => {
      const relay = await rabbitmq.startRelay(server.port);
      const [{ service, gateway }, stuck, attempts] = [scene(), gate(), []];
      const work = (_, { attempt }) => attempts.push(attempt) === 1 && stuck;
      await (await service({ mode, url: relay.url })).handle('work', work);
      onTestFinished(() => stuck.open());
      const reply = statusOf(`${(await gateway({ mode }, PATIENT)).url}/work`);
      await eventually(() => expect(attempts).toEqual([1]));
      await (await service({ mode })).handle('work', work);
      await relay.down();
      expect(await reply).toBe(status);
      await eventually(() => expect(attempts).toEqual([1, 2].slice(0, runs)));
    });

    it('answers 503 in a memory alarm, while workers go on emptying their queues', async () => {
      const [jobs, calls, backlog, done] = [scene(), scene(), gate(), []];
      await (await calls.service()).handle('echo', (data) => data);
      const worker = await jobs.service({ mode: 'queue', concurrency: 1 });
      await worker.handle('work', (data) => backlog.then(() => done.push(data)));
      const job = `${(await jobs.gateway({ mode: 'queue' }, PATIENT)).url}/work`;
      const call = `${(await calls.gateway({}, PATIENT)).url}/echo`;
      expect([await statusOf(job, 'a'), await statusOf(job, 'b'), await statusOf(call)]).toEqual([
        202, 202, 200,
      ]);

      await server.memoryAlarm(true);
      try {
        await reaches(job, 503);
        expect([await statusOf(job, 'held back'), await statusOf(call)]).toEqual([503, 503]);
        await expect(worker.emit('news', 1)).rejects.toThrow(/alarm/);
        backlog.open();
        await eventually(() => expect(done.slice(0, 2)).toEqual(['a', 'b']));
      } finally {
        await server.memoryAlarm(false);
      }
      await reaches(call, 200);
      await eventually(async () => expect(await statusOf(job, 'last')).toBe(202));
      await eventually(() => expect(done).toContain('last'));
      expect(done).not.toContain('held back');
    }, 60_000);
  });
});
