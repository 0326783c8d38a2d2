import { metrics } from 'breakwater';
import { expect, it } from 'vitest';
import { eventually, send } from '../../../support/client.js';
import { gate, listen, makeProxy, record, startProxy } from '../../../support/servers.js';
import { SECRET, sign } from '../../../support/tokens.js';
import {
  alterDriver,
  BrokerError,
  newBroker,
  parseEvents,
  post,
  startGateway,
  startWorker,
} from './support.js';

const first = { loadBalancing: { strategy: (offered) => offered[0] } };
const stream = { accept: 'text/event-stream' };

it("refuses a client's mistakes, and counts none against the target", async () => {
  const { url, target, proxy } = await startGateway(
    { operations: { sum: 'math.sum' } },
    { circuitBreaker: { enabled: true, failureThreshold: 1 } },
  );
  await startWorker(target, { 'math.sum': ([a, b]) => a + b });
  const errors = record(proxy, 'error');
  for (const path of ['/', '/a.b', '/a//b', '/*', '/%3E', '/a%20b', `/${'a'.repeat(200)}`])
    expect((await post(url + path)).status, path).toBe(400);
  for (const path of ['/math/sum', '/constructor']) expect((await post(url + path)).status).toBe(404);
  expect(await send(`${url}/sum`)).toMatchObject({ status: 405, headers: { allow: 'POST' } });
  expect((await post(`${url}/sum`, 'x'.repeat(2 << 20))).status).toBe(413);
  expect(await post(`${url}/sum`, [1, 2])).toMatchObject({ status: 200, text: '3' });
  expect([errors, proxy.status().targets[target].failures]).toEqual([[], 0]);
});

it('gives a read its query, and caches nothing else', async () => {
  const { url, target } = await startGateway(
    { reads: ['find'] },
    { cache: { enabled: true, ttl: 60, methods: ['GET', 'POST'] } },
  );
  let calls = 0;
  await startWorker(target, { find: (query) => ({ query, calls: ++calls }) });
  for (let round = 0; round < 2; round++)
    expect((await send(`${url}/find?a=1&b=2&b=3`)).json()).toEqual({
      query: { a: '1', b: ['2', '3'] },
      calls: 1,
    });
  expect([(await post(`${url}/find`)).json().calls, (await post(`${url}/find`)).json().calls]).toEqual([
    2, 3,
  ]);
});

it('fails over when no worker listens, and opens that circuit', async () => {
  const targets = [newBroker(), newBroker()];
  await startWorker(targets[1], { pay: () => 'paid' });
  const circuitBreaker = { enabled: true, failureThreshold: 1 };
  const { url, proxy } = await startProxy({
    targets,
    broker: { name: 'calc' },
    failover: true,
    circuitBreaker,
    ...first,
  });
  expect((await post(`${url}/pay`)).status).toBe(200);
  expect(proxy.status().targets[targets[0]].circuit).toBe('open');
});

it('opens no circuit for a name that a client made up', async () => {
  let routed = true;
  alterDriver(() => ({
    send: async (_to, { name }) => {
      if (name !== 'real' || !routed) throw new BrokerError('no_worker', false, 'No route');
    },
  }));
  const circuitBreaker = { enabled: true, failureThreshold: 1 };
  const { url } = await startGateway({ mode: 'events' }, { circuitBreaker });
  expect((await post(`${url}/made-up`)).json().error).toBe('no_worker');
  expect((await post(`${url}/real`)).status).toBe(202);
  routed = false;
  await post(`${url}/real`);
  expect((await post(`${url}/real`)).json().error).toBe('circuit_open');
});

it('repeats a message that may have left only if it is a read', async () => {
  let sends = 0;
  alterDriver(() => ({
    call: async () => {
      sends++;
      throw new BrokerError('unavailable', true, 'Lost amqp://me:hunter2@broker');
    },
  }));
  const failover = { enabled: true, retries: 1, retryDelay: 0, retryIdempotencyKey: true };
  const { url, proxy } = await startGateway({ reads: ['find'] }, { failover });
  const errors = record(proxy, 'error');
  const reply = await post(`${url}/pay`, {}, { 'idempotency-key': 'a' });
  expect([reply.status, reply.json().error, sends]).toEqual([503, 'broker_unconfirmed', 1]);
  expect(errors[0][0].cause.message).toBe('Lost the broker');
  await send(`${url}/find`);
  expect(sends).toBe(3);
});

it("sends the gateway's headers and not the client's, and lets few come back", async () => {
  let seen;
  alterDriver(() => ({
    call: async (_to, message, { onReply }) => {
      seen = message.headers;
      const headers = { etag: '"1"', 'set-cookie': 'a=1', location: 'a\r\nb', 'content-length': '9' };
      onReply({ kind: 'result', status: 200, headers, body: Buffer.from('1') });
    },
  }));
  const { url } = await startGateway(
    { headers: ['Accept-Language'] },
    {
      auth: { jwt: { secret: SECRET, forwardClaims: { sub: 'x-user' } } },
      serviceToken: { secret: `${SECRET}2`, header: 'x-token' },
      transform: { request: (req) => void Object.assign(req.headers, { 'x-tenant': 'acme', cc: 'other' }) },
    },
  );
  const { headers } = await post(`${url}/a`, 1, {
    authorization: `Bearer ${await sign({ sub: 'ann' })}`,
    cookie: 'session=1',
    'accept-language': 'fr',
    'x-user': 'root',
    'x-tenant': 'other',
    'x-own': ['1', '2'],
    'nats-msg-id': '1',
    'breakwater-parent-id': 'forged',
    'x-request-id': 'r1',
  });
  expect(seen).toEqual({
    'content-type': 'application/json',
    'accept-language': 'fr',
    'x-user': 'ann',
    'x-tenant': 'acme',
    'x-request-id': 'r1',
    'x-token': expect.stringMatching(/^ey/),
    'breakwater-version': '1',
    'breakwater-id': expect.any(String),
    'breakwater-correlation-id': 'r1',
    'breakwater-deadline': expect.any(String),
  });
  expect(headers).toMatchObject({ etag: '"1"', 'content-length': '1', 'content-type': 'application/json' });
  expect([headers['set-cookie'], headers.location]).toEqual([undefined, undefined]);
});

it('streams progress, and then the result, the error or the time-out', async () => {
  const { url, target, proxy } = await startGateway({}, { timeout: 700 });
  expect((await post(`${url}/work`, 'ok', stream)).status).toBe(503);
  await startWorker(target, {
    work: async (outcome, message) => {
      message.progress(50);
      if (outcome === 'bad') throw Object.assign(new Error('No'), { status: 422 });
      if (outcome === 'slow')
        await new Promise((_end, fail) => message.signal.addEventListener('abort', fail));
      return 7;
    },
  });
  const run = async (outcome) =>
    parseEvents((await post(`${url}/work`, outcome, stream)).text).map(({ event, data }) => [
      event,
      JSON.parse(data),
    ]);
  expect(await run('ok')).toEqual([
    ['progress', 50],
    ['result', 7],
  ]);
  expect((await run('bad'))[1]).toMatchObject(['error', { status: 422, body: { message: 'No' } }]);
  expect((await run('slow'))[1]).toMatchObject(['error', { status: 504 }]);
  expect(proxy.status().targets[target].failures).toBe(2);
});

it('stores a job once for each client and key, and shows its state', async () => {
  const targets = [newBroker(), newBroker()];
  const { url, proxy } = await startProxy({
    targets,
    broker: { name: 'calc', mode: 'queue' },
    auth: { jwt: { secret: SECRET } },
    loadBalancing: { strategy: (offered) => offered.at(-1) },
  });
  let tokens = 0;
  const as = async (sub) => ({ authorization: `Bearer ${await sign({ sub, jti: ++tokens })}` });
  const submit = async (sub, value = 1) =>
    post(`${url}/double`, value, { ...(await as(sub)), 'idempotency-key': 'k' });
  const replies = [await submit('ann'), await submit('ann'), await submit('bob'), await submit('ann', 2)];
  expect(replies.map(({ status }) => status)).toEqual([202, 202, 202, 202]);
  expect(new Set(replies.map((reply) => reply.json().id)).size).toBe(3);
  await eventually(() => expect(proxy.status().targets[targets[1]]).toMatchObject({ workers: 0, depth: 3 }));
  expect((await send((await listen(metrics.handler)).url)).text).toMatch(
    /breakwater_target_queue_depth\{.*\} 3/,
  );

  const status = async (sub) => send(url + replies[0].headers.location, { headers: await as(sub) });
  expect((await status('ann')).json()).toEqual({ state: 'waiting', progress: null, result: null });
  expect((await status('bob')).status).toBe(404);
  await startWorker(targets[1], { double: (n) => n * 2 }, { mode: 'queue' });
  await eventually(async () =>
    expect((await status('ann')).json()).toMatchObject({ state: 'completed', result: 2 }),
  );
});

it('is unhealthy while no worker takes calls', async () => {
  const health = { enabled: true, interval: 20, healthyThreshold: 1, unhealthyThreshold: 1 };
  const { target, proxy } = await startGateway({}, { health });
  const state = () => proxy.status().targets[target];
  await eventually(() =>
    expect(state()).toMatchObject({ healthy: false, lastError: 'No worker is listening' }),
  );
  await startWorker(target, { a: () => 1 });
  await eventually(() => expect(state()).toMatchObject({ healthy: true, workers: 1, depth: 0 }));
});

it('lets a call from code finish on close()', async () => {
  const { target, proxy } = await startGateway();
  const [arrived, held] = [gate(), gate()];
  await startWorker(target, { a: () => (arrived.open(), held) });
  const reply = proxy.fetch('/a', { method: 'POST' });
  await arrived;
  const closed = proxy.close();
  held.open(5);
  expect(await (await reply).json()).toBe(5);
  await closed;
});

it.each([
  [[{ response: 3, isDisposed: true }], 200, '3'],
  [[{ response: 1 }, { response: 2 }, { isDisposed: true }], 200, '2'],
  [[{ isDisposed: true }], 204, ''],
  [[{ err: { status: 'error', message: 'no' }, isDisposed: true }], 500, '"message":"no"'],
  [[{ err: { statusCode: 404 }, isDisposed: true }], 404, '404'],
  [[{ err: { status: 200 }, isDisposed: true }], 500, '200'],
  [[{ err: 'There is no matching message handler defined in the remote service.' }], 503, 'no_worker'],
  [['bare'], 500, 'envelope'],
])("reads NestJS's replies %j", async (packets, status, text) => {
  let sent;
  alterDriver(() => ({
    call: async (_to, message, { onReply }) => {
      sent = message;
      const reply = (packet) => ({
        kind: 'result',
        status: 200,
        headers: {},
        body: Buffer.from(JSON.stringify(packet)),
      });
      expect(packets.findIndex((packet) => onReply(reply(packet)))).toBe(packets.length - 1);
    },
  }));
  const { url } = await startGateway({
    envelope: 'nestjs',
    operations: { sum: { role: 'math', cmd: 'sum' } },
  });
  expect(await post(`${url}/sum`, [1, 2])).toMatchObject({ status, text: expect.stringContaining(text) });
  const pattern = '{"cmd":"sum","role":"math"}';
  expect([sent.name, JSON.parse(sent.body)]).toEqual([pattern, { pattern, id: sent.id, data: [1, 2] }]);
  expect((await send(`${url}/sum`, { method: 'POST', body: '1,"pattern":"admin"' })).status).toBe(400);
});

it('never shows credentials', () => {
  const proxy = makeProxy({ targets: ['memory://me:hunter2@one?password=hunter2'] });
  expect(Object.keys(proxy.status().targets)).toEqual(['memory://one']);
  for (const url of ['redis://me:1/hunter2@host', 'amqp://me:hunter2@', 'kafka://me:hunter2@host'])
    expect(() => makeProxy({ targets: [url] })).toThrow(/^(?!.*hunter2).*targets/s);
});

it.each([
  [{ broker: { envelope: 'nestjs' } }, 'broker.operations: missing'],
  [{ broker: { operations: { a: { cmd: 'a' } } } }, 'need the "nestjs" envelope'],
  [{ broker: { operations: ['a'], reads: ['b'] } }, 'not one of "operations"'],
  [{ broker: { mode: 'queue', reads: ['b'] } }, 'only for the "request" mode'],
  [{ broker: { subscribe: ['a'] } }, 'only for the "events" mode'],
  [{ broker: { headers: ['Cookie'] } }, 'never travels'],
  [{ serviceId: 'a b' }, 'broker.name: missing'],
  [{ targets: ['memory://', 'http://127.0.0.1:1'] }, 'one kind'],
  [{ targets: ['http://127.0.0.1:1'], broker: {} }, 'only for targets that are brokers'],
])('refuses the options %j', (options, message) => {
  expect(() => makeProxy({ targets: ['memory://'], ...options })).toThrow(message);
});

it('keeps its kind of target, and finds a missing library at the start', () => {
  expect(() => makeProxy({ targets: ['memory://'] }).setTargets(['http://127.0.0.1:1'])).toThrow(
    "broker's URL",
  );
  expect(() => makeProxy({ targets: ['http://127.0.0.1:1'] }).setTargets(['memory://'])).toThrow('http://');
  alterDriver(() => {
    throw new Error('npm install a-client');
  });
  expect(() => makeProxy({ targets: ['memory://'] })).toThrow('npm install a-client');
});
