import { once } from 'node:events';
import { connect as connectHttp2, createServer } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { credentials, status } from '@grpc/grpc-js';
import { createServiceProxy, metrics } from 'breakwater';
import { expect, onTestFinished, test } from 'vitest';
import { Absent, ask, metadata, outcome, Probe, startProxy, startTarget } from './peers.js';

const grpcMethods = ['/probe.v1.Probe/Unary'];
const startTargets = (...names) => Promise.all(names.map((name) => startTarget(name)));
const never = () => new Promise(() => {});
const headersFirst = (call) => call.sendMetadata(metadata({}));

test('fails over a call that was never sent, and repeats a sent one only if it is listed', async () => {
  const [dead, failing, good] = await startTargets('dead', 'failing', 'good');
  dead.kill();
  failing.before = () => status.UNAVAILABLE;
  const { client } = await startProxy([dead, failing, good], {
    failover: { enabled: true, grpcMethods, retryIdempotencyKey: true },
  });
  for (let count = 0; count < 6; count++) expect((await ask(client)).answer.from).toBe('good');
  failing.calls.length = good.calls.length = 0;
  const codes: number[] = [];
  for (let count = 0; count < 6; count++)
    codes.push((await ask(client, {}, { method: 'Write', fields: { 'idempotency-key': 'k' } })).code);
  expect(failing.calls.length).toBeGreaterThan(0);
  expect(codes.filter((code) => code === status.UNAVAILABLE)).toHaveLength(failing.calls.length);
  expect(failing.calls.length + good.calls.length).toBe(6);
});

test.each(['before', 'after'])(
  'loses no listed call to a target that is killed %s its headers',
  async (when) => {
    const targets = await startTargets('a', 'b', 'c');
    targets[0].before = (call) => {
      if (when === 'after') headersFirst(call);
      setTimeout(targets[0].kill, 2);
      return never();
    };
    const { client } = await startProxy(targets, {
      resilience: true,
      hedging: false,
      failover: { enabled: true, grpcMethods },
    });
    const results = await Promise.all(Array.from({ length: 30 }, () => ask(client)));
    expect(targets[0].calls.length).toBeGreaterThan(0);
    expect(results.map(({ code }) => code)).toEqual(Array(30).fill(0));
  },
);

test('hedges a listed call, with the time that is left, and no other call', async () => {
  const [slow, fast] = await startTargets('slow', 'fast');
  const { client } = await startProxy([slow, fast], {
    hedging: { enabled: true, delay: 100 },
    failover: { enabled: true, grpcMethods },
  });
  const left: number[] = [];
  slow.before = fast.before = (call) => (left.push(call.getDeadline() - Date.now()) === 1 ? never() : 0);
  expect((await ask(client, {}, { deadline: Date.now() + 20_000 })).code).toBe(0);
  expect(left[1]).toBeLessThan(19_950);
  expect((await ask(client, { wait: 200 }, { method: 'Write' })).code).toBe(0);
  expect(left).toHaveLength(3);
});

test.each(['headers', 'trailers'])(
  "opens a circuit for the server's faults in the %s, and for no others",
  async (where) => {
    const target = await startTarget();
    if (where === 'trailers') target.before = headersFirst;
    const { client } = await startProxy([target], { circuitBreaker: { enabled: true, failureThreshold: 2 } });
    for (const code of [3, 3, 5, 5, 12, 12, 8, 8, 13, 13])
      expect((await ask(client, { code })).code).toBe(code);
    const refused = await ask(client);
    expect(refused).toMatchObject({
      code: status.UNAVAILABLE,
      details: expect.stringContaining('time to recover'),
    });
    expect(refused.metadata.get('retry-after')).toHaveLength(1);
  },
);

test('refuses with gRPC statuses', async () => {
  const target = await startTarget();
  const { client, connect } = await startProxy([target], {
    rateLimit: { enabled: true, max: 1, windowMs: 60_000 },
  });
  expect((await ask(connect(Absent))).code).toBe(status.UNIMPLEMENTED);
  expect((await ask(client)).code).toBe(status.OK);
  expect(await ask(client)).toMatchObject({ code: status.RESOURCE_EXHAUSTED, initial: undefined });
});

test('refuses a call without a token', async () => {
  const { client } = await startProxy([await startTarget()], {
    auth: { jwt: { secret: 's'.repeat(32) } },
  });
  expect((await ask(client)).code).toBe(status.UNAUTHENTICATED);
});

test('ends a call at its deadline when the client does not', async () => {
  const { gateway } = await startProxy([await startTarget()]);
  const session = connectHttp2(gateway.url);
  onTestFinished(() => session.destroy());
  const headers = {
    ':method': 'POST',
    ':path': '/probe.v1.Probe/Chat',
    'content-type': 'application/grpc',
    te: 'trailers',
  };
  const [reply, flags] = await once(session.request({ ...headers, 'grpc-timeout': '50m' }), 'response');
  expect([reply[':status'], reply['grpc-status'], flags & 1]).toEqual([200, '4', 1]);
});

test('does not cut a long stream by the limits for requests', async () => {
  const options = { timeout: 300, idleTimeout: 100, failover: { enabled: true, attemptTimeout: 300 } };
  const { client } = await startProxy([await startTarget()], options, {
    listen: { maxBodyBytes: 1000, requestTimeout: 300 },
  });
  const chat = client.Chat();
  const ended = Promise.all([outcome(chat), outcome(client.Spread({ sizes: [1, 2], wait: 450 }))]);
  for (const size of [1, 2]) {
    await sleep(450);
    chat.write({ payload: Buffer.alloc(5000), sizes: [size] });
  }
  chat.end();
  expect(await ended).toMatchObject(Array(2).fill({ code: 0, sizes: [1, 2] }));
});

test('ends a stream with UNAVAILABLE when its target dies, and logs each status', async () => {
  const target = await startTarget();
  const lines = [];
  const { client } = await startProxy([target], {
    accessLog: { enabled: true, logger: { info: (line) => lines.push(line) } },
  });
  await ask(client, { code: status.NOT_FOUND });
  const chat = client.Chat();
  const ended = outcome(chat);
  chat.write({ sizes: [1] });
  await once(chat, 'data');
  target.kill();
  expect((await ended).code).toBe(status.UNAVAILABLE);
  await expect.poll(() => lines.map(({ grpcStatus }) => grpcStatus)).toEqual(['NOT_FOUND', 'UNAVAILABLE']);
});

test.each([true, 'x'.repeat(200)])('asks the health service (case %#)', async (grpc) => {
  const [sick, well] = await startTargets('sick', 'well');
  const name = grpc === true ? '' : (grpc as string);
  sick.serving[name] = 2;
  well.serving[name] = 1;
  const { client } = await startProxy([sick, well], {
    health: { enabled: true, grpc, interval: 20, unhealthyThreshold: 1 },
  });
  const answerers = async () =>
    new Set((await Promise.all([1, 2, 3, 4].map(() => ask(client)))).map(({ answer }) => answer?.from));
  await expect.poll(answerers).toEqual(new Set(['well']));
  sick.serving[name] = 1;
  await expect.poll(answerers).toEqual(new Set(['sick', 'well']));
});

test('as middleware, counts statuses and takes no latency from a stream', async () => {
  const target = await startTarget();
  const proxy = createServiceProxy({
    serviceId: 'counted',
    targets: [target.url],
    http2: 'always',
    resilience: true,
  });
  const server = createServer(proxy).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = new Probe(`127.0.0.1:${server.address().port}`, credentials.createInsecure());
  onTestFinished(async () => {
    client.close();
    server.close();
    await proxy.close();
  });
  expect((await outcome(client.Spread({ sizes: [1], wait: 50 }))).code).toBe(status.OK);
  await ask(client, { code: status.INTERNAL });
  await expect
    .poll(metrics.formatPrometheus)
    .toContain('grpc_responses_total{service="counted",status="INTERNAL"} 1');
  const text = metrics.formatPrometheus();
  expect(text).toContain('grpc_responses_total{service="counted",status="OK"} 1');
  expect(text).toContain('errors_total{service="counted"} 1');
  expect(text).toMatch(/target_latency_seconds\{service="counted".*\} 0\n/);
});
