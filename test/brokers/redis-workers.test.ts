// Workers that have never heard of Breakwater, and what they find in Redis.
import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import { Worker } from 'bullmq';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { startRedis } from '../support/redis.js';
import { gate } from '../support/servers.js';
import { brokerScene, follow, post } from './contract.js';

async function start() {
  const redis = await startRedis();
  return { redis, ...brokerScene(redis.url) };
}

async function plainWorker({ port }, name, process, db = 0) {
  const worker = new Worker(name, process, { connection: { host: '127.0.0.1', port, db } });
  onTestFinished(() => worker.close(true));
  await worker.on('error', () => {}).waitUntilReady();
  return worker;
}

describeWith('redis-server', 'a plain BullMQ worker', () => {
  it('answers calls, with progress, and its errors stay private', async () => {
    const { redis, name, gateway } = await start();
    await plainWorker(redis, name, async (job) => {
      if (job.name === 'crash') throw new Error('password=hunter2');
      await job.updateProgress(50);
      return { name: job.name, data: job.data, version: job.opts.breakwater.version };
    });
    const { url } = await gateway();
    expect((await post(`${url}/a/b`, [1, 2])).json()).toEqual({ name: 'a.b', data: [1, 2], version: '1' });
    expect((await post(`${url}/a`, 1, { accept: 'text/event-stream' })).text).toMatch(/progress\ndata: 50\n/);
    const crashed = await post(`${url}/crash`, {});
    expect([crashed.status, crashed.text.includes('hunter2')]).toEqual([500, false]);
    expect(await redis.client.keys(`bull:${name}:*-*`)).toEqual([`bull:${name}:stalled-check`]);
  });

  it('never gets a call that timed out, nor one that it left behind', async () => {
    const { redis, name, gateway } = await start();
    const [seen, release] = [[], gate()];
    const worker = await plainWorker(redis, name, (job) => (seen.push(job.data), release));
    const [{ url }, hasty] = [await gateway(), await gateway({}, { timeout: 200 })];
    const first = post(`${url}/work`, 'first');
    await eventually(() => expect(seen).toEqual(['first']));
    expect((await post(`${hasty.url}/work`, 'late')).status).toBe(504);
    const waiting = (count) =>
      eventually(async () => expect(await redis.client.llen(`bull:${name}:wait`)).toBe(count));
    await waiting(0);
    const stranded = post(`${url}/work`, 'stranded');
    await waiting(1);
    const closed = worker.close();
    expect((await stranded).status).toBe(503);
    await waiting(0);
    release.open(1);
    await closed;
    expect([(await first).status, seen]).toEqual([200, ['first']]);
  });

  it('does not count when it is in another database', async () => {
    const { redis, name, gateway } = await start();
    await plainWorker(redis, name, async () => 1, 1);
    expect((await post(`${(await gateway()).url}/work`, 1)).status).toBe(503);
  });

  it("gets a job's bytes, leaves the queue's settings alone, and its result expires", async () => {
    const { redis, name, gateway } = await start();
    await redis.client.hset(`bull:${name}:meta`, 'opts.maxLenEvents', 77);
    const { url } = await gateway({ mode: 'queue' });
    const body = '{ "n": 12345678901234567890 }';
    const reply = await send(`${url}/work`, { method: 'POST', body });
    const key = `bull:${name}:${reply.json().id}`;
    expect(await redis.client.hget(key, 'data')).toBe(body);
    expect(await redis.client.hget(`bull:${name}:meta`, 'opts.maxLenEvents')).toBe('77');
    await plainWorker(redis, name, async () => 'done');
    const status = () => send(new URL(reply.headers.location, url).href);
    await eventually(async () => expect((await status()).json()).toMatchObject({ result: 'done' }));
    await redis.client.hincrby(key, 'finishedOn', -3_600_001);
    expect([(await status()).status, await redis.client.exists(key)]).toEqual([404, 0]);
  });
});

describeWith('redis-server', 'events on a Redis stream', () => {
  it('sets a durable event aside after `attempts`', async () => {
    const { redis, name, service } = await start();
    const [instance, seen] = [await service({ attempts: 2 }), []];
    await instance.on('a', (data) => (seen.push(data), Promise.reject(new Error('No'))), { durable: true });
    await instance.emit('a', 7);
    const [stream, group] = [`${name}-events`, `${name}:durable:a`];
    const failed = () => redis.client.xrange(`${stream}:failed:${group}`, '-', '+');
    await eventually(async () => expect((await failed())[0][1].slice(-2)).toEqual(['body', '7']));
    expect([seen, (await redis.client.xpending(stream, group))[0]]).toEqual([[7, 7], 0]);
  });

  it('skips what came while a service that is not durable had no instance', async () => {
    const { service } = await start();
    const [first, second, seen] = [await service(), await service(), []];
    await first.on('a', () => {});
    await first.close();
    await second.emit('a', 'missed');
    await second.on('a', (data) => seen.push(data));
    await second.emit('a', 'new');
    await eventually(() => expect(seen).toEqual(['new']));
  });

  it("takes another program's entries, and passes over those without a valid name", async () => {
    const { redis, name, gateway } = await start();
    const { url } = await gateway({ mode: 'events', subscribe: ['orders.*'] });
    const { events } = await follow(`${url}/orders/*`);
    await redis.client.xadd(`${name}-events`, '*', 'name', 'orders.x\ndata: 1', 'body', '1');
    await redis.client.xadd(`${name}-events`, '*', 'colour', 'red');
    const id = await redis.client.xadd(`${name}-events`, '*', 'name', 'orders.new', 'body', '2');
    await eventually(() => expect(events()).toEqual([{ id, event: 'orders.new', data: '2' }]));
  });
});

describeWith('redis-server', 'a NestJS microservice on Redis', () => {
  async function startNest({ port }, seen) {
    class Handlers {}
    const add = (method, decorator, value) => {
      Object.defineProperty(Handlers.prototype, method, { value });
      decorator(Handlers.prototype, method, { value });
    };
    add('add', MessagePattern({ role: 'math', cmd: 'sum' }), ([a, b]) => a + b);
    add('refuse', MessagePattern('refuse'), () => {
      throw new RpcException({ status: 409, message: 'Taken' });
    });
    add('created', EventPattern('created'), (data) => void seen.push(data));
    class App {}
    Controller()(Handlers);
    Module({ controllers: [Handlers] })(App);
    const options = { host: '127.0.0.1', port };
    const app = await NestFactory.createMicroservice(App, {
      transport: Transport.REDIS,
      options,
      logger: false,
    });
    onTestFinished(() => app.close());
    await app.listen();
  }

  it('answers calls and takes events, and a monitor is no worker', async () => {
    const { redis, gateway } = await start();
    const seen = [];
    await startNest(redis, seen);
    const operations = { sum: { role: 'math', cmd: 'sum' }, refuse: 'refuse', nobody: 'nobody' };
    const { url } = await gateway({ envelope: 'nestjs', operations });
    await eventually(async () => expect((await post(`${url}/sum`, [1, 2])).json()).toBe(3));
    const sums = await Promise.all([1, 2, 3].map((n) => post(`${url}/sum`, [n, 10])));
    expect(sums.map((reply) => reply.json())).toEqual([11, 12, 13]);
    expect((await post(`${url}/refuse`, {})).status).toBe(409);
    const events = await gateway({ mode: 'events', envelope: 'nestjs', operations: ['created'] });
    expect((await post(`${events.url}/created`, { n: 1 })).status).toBe(202);
    await eventually(() => expect(seen).toEqual([{ n: 1 }]));
    await redis.connect().psubscribe('*');
    expect((await post(`${url}/nobody`, {})).status).toBe(503);
  });
});
