// What `createBrokerService` and the embedded broker do beyond the contract.
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { createBrokerService } from 'breakwater';
import { expect, it, onTestFinished } from 'vitest';
import { startProcess } from '../support/binaries.js';
import { eventually, send } from '../support/client.js';
import { freePort, gate, startTarget } from '../support/servers.js';
import { brokerScene, post } from './contract.js';

const url = 'memory://';
const require = createRequire(import.meta.url);

/** A sender that is not the gateway, and so can put anything in a message. */
function plainClient(name) {
  const broker = require('../../dist/brokers/memory/driver.js').open({ url });
  const options = { signal: new AbortController().signal, timeout: 1000 };
  const message = (fields) => ({ id: 'a', name: 'work', headers: {}, body: Buffer.from('1'), ...fields });
  return {
    broker,
    job: (fields) => broker.send({ name, mode: 'queue' }, message(fields), options),
    event: (fields) => broker.send({ name, mode: 'events' }, message(fields), options),
    async call(fields) {
      let reply;
      await broker.call({ name }, message(fields), { ...options, onReply: (given) => (reply = given) });
      return [reply.status, JSON.parse(reply.body)];
    },
  };
}

it('names each option that is wrong, and shows no password', async () => {
  const options = { name: 'a b', url: 'kafka://me:hunter2@host', concurency: 1 };
  const { message } = await createBrokerService(options).catch((error) => error);
  expect(message).toMatch(/name: .*\n.*url: .*\n.*did you mean "concurrency"/);
  expect(message).not.toContain('hunter2');
});

it('refuses bad names, second handlers and use after close', async () => {
  const service = await brokerScene(url).service();
  const nothing = () => {};
  await Promise.all([service.handle('a', nothing), service.on('a.*', nothing)]);
  await expect(service.handle('a.*', nothing)).rejects.toThrow('An operation must');
  await expect(service.emit('a.>')).rejects.toThrow("An event's name must");
  await expect(service.on('>.a', nothing)).rejects.toThrow('A pattern');
  await expect(service.handle('a', nothing)).rejects.toThrow('has a handler already');
  await expect(service.on('a.*', nothing)).rejects.toThrow('has a handler already');
  await expect(service.on('b', nothing, { durable: true, everyInstance: true })).rejects.toThrow('durable');
  await service.close();
  await expect(service.emit('a')).rejects.toThrow('closed');
  await expect(service.handle('b', nothing)).rejects.toThrow('closed');
});

it('takes a plain message, and runs none that it cannot read or that is late', async () => {
  const { name, service } = brokerScene(url);
  const seen = [];
  await (await service()).handle('work', (data) => seen.push(data));
  const { call } = plainClient(name);
  const refused = (status, error) => [status, expect.objectContaining({ error })];
  expect(await call({ headers: { 'breakwater-version': '2' } })).toEqual(refused(501, 'unsupported_version'));
  expect(await call({ headers: { 'breakwater-deadline': '1' } })).toEqual(refused(504, 'timeout'));
  expect(await call({ name: '../admin' })).toEqual(refused(400, 'bad_request'));
  const broken = { headers: { 'content-type': 'application/json' }, body: Buffer.from('{') };
  expect(await call(broken)).toEqual(refused(400, 'bad_request'));
  expect(await call({})).toEqual([200, 1]);
  expect(seen).toEqual([1]);
});

it('keeps the digits of a long integer', async () => {
  const { service, gateway } = brokerScene(url);
  await (await service()).handle('next', (id) => id + 1n);
  const reply = await send(`${(await gateway()).url}/next`, { method: 'POST', body: '9007199254740993' });
  expect(reply.text).toBe('9007199254740994');
});

it("relays a 4xx from `forwardTo`, and hides a 5xx's text", async () => {
  const target = await startTarget((req, res) => res.writeHead(Number(req.url.slice(1))).end('the reason'));
  const { service, gateway } = brokerScene(url);
  await service({ forwardTo: target.url });
  const front = await gateway();
  expect(await post(`${front.url}/409`, 1)).toMatchObject({ status: 409, text: 'the reason' });
  const failed = await post(`${front.url}/503`, 1);
  expect([failed.status, failed.text.includes('the reason')]).toEqual([500, false]);
});

it('aborts a handler that outlasts the time that close allows', async () => {
  const service = await brokerScene(url).service();
  const started = gate();
  await service.on('slow', (_, { signal }) => (started.open(signal), sleep(60_000, 0, { signal })));
  await service.emit('slow');
  const signal = await started;
  await service.close({ timeout: 10 });
  expect(signal).toMatchObject({ aborted: true });
});

it('closes while it still waits for its broker', async () => {
  const service = await createBrokerService({ name: 'a', url: `nats://127.0.0.1:${await freePort()}` });
  const listening = service.handle('work', () => {}).catch(() => 'rejected');
  await service.close({ timeout: '1h' });
  expect(await listening).toBe('rejected');
});

it('keeps the process alive while it listens, and prints a failure that nobody hears', async () => {
  const program = `require(${JSON.stringify(require.resolve('../../dist/index.js'))})
    .createBrokerService({ name: 'a' }).then(async (service) => {
      await service.on('boom', () => { throw new Error('It broke'); });
      await service.emit('boom');
      setTimeout(() => service.close().then(() => console.log('closed')), 200).unref();
    });`;
  const { output, exited } = startProcess(process.execPath, ['-e', program]);
  expect(await exited).toBe(0);
  expect(output.stdout).toBe('closed\n');
  expect(output.stderr).toContain('The service "a" failed on "boom": Error: It broke');
});

it('refuses a job when the embedded queue is full, and loses none that it took', async () => {
  const { name, service } = brokerScene(url);
  const { job } = plainClient(name);
  for (let n = 0; n < 10_000; n++) await job({ id: `j${n}` });
  await expect(job({ id: 'over' })).rejects.toMatchObject({ kind: 'unavailable', sent: false });
  const done = new Set();
  await (await service({ mode: 'queue' })).handle('work', (_, { id }) => void done.add(id));
  await eventually(() => expect(done.size).toBe(10_000));
  await job({ id: 'over' });
});

it('tells of a gap when a position is older than the history', async () => {
  const { name } = brokerScene(url);
  const { broker, event } = plainClient(name);
  onTestFinished(() => broker.close());
  const positions = [];
  await broker.subscribe({ name }, '>', {}, ({ position }) => positions.push(position));
  for (let n = 0; n < 1002; n++) await event({});
  await eventually(() => expect(positions).toHaveLength(1002));
  const gaps = [];
  for (const after of [positions[0], positions[1], 'other-1']) {
    await broker.subscribe({ name }, '>', { after, onGap: () => gaps.push(after) }, () => {});
  }
  expect(gaps).toEqual([positions[0], 'other-1']);
});
