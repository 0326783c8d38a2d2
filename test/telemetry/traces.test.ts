import { once } from 'node:events';
import http from 'node:http';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { handleUpgrades } from 'breakwater';
import * as oldApi from 'otel-api-old';
import { expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { eventually, open, send } from '../support/client.js';
import { deadUrl, gate, listen, makeProxy, startProxy, startTarget } from '../support/servers.js';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const PARENT = 'b7ad6b7169203331';
const traceparent = `00-${TRACE}-${PARENT}-01`;
const headerOf = (span) => `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`;

/** Returns a function that waits for that many spans, and gives them in the order of their ends. */
function startSdk(...processors) {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter), ...processors] }).register();
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()));
  return async (count) => {
    await eventually(() => expect(exporter.getFinishedSpans()).toHaveLength(count));
    return exporter.getFinishedSpans();
  };
}

const ofKind = (spans, kind) => spans.filter((span) => span.kind === kind);

it("puts the span's ids in the access log", async () => {
  const spans = startSdk();
  const info = vi.fn();
  const accessLog = { enabled: true, logger: { info } };
  await send((await startProxy({ targets: [(await startTarget()).url], accessLog })).url);
  const { traceId, spanId } = ofKind(await spans(2), SpanKind.SERVER)[0].spanContext();
  expect(info.mock.calls[0][0]).toMatchObject({ traceId, spanId });
});

it.each(['onStart', 'onEnd'])('serves on when a span processor throws in %s', async (method) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const broken = vi.fn(() => JSON.parse('broken'));
  startSdk({ onStart() {}, onEnd() {}, [method]: broken });
  const { url, proxy } = await startProxy({ targets: [(await startTarget()).url] });
  expect((await send(url)).text).toBe('ok');
  await proxy.close();
  expect(broken).toHaveBeenCalled();
});

it('passes trace headers on untouched until an SDK is registered, and traces from then on', async () => {
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url] });
  await send(url, { headers: { traceparent } });
  const spans = startSdk();
  await send(url, { headers: { traceparent } });
  const [attempt] = ofKind(await spans(2), SpanKind.CLIENT);
  expect(target.seen.map(({ headers }) => headers.traceparent)).toEqual([traceparent, headerOf(attempt)]);
});

it("joins the client's trace with a span for the request and one for each attempt", async () => {
  const spans = startSdk();
  const [dead, busy, good] = [
    await deadUrl(),
    await startTarget((_req, res) => res.writeHead(503).end()),
    await startTarget(),
  ];
  const failover = { enabled: true, failoverTargets: [good.url.replace('//', '//user:SECRET@')] };
  const { url, port } = await startProxy({ serviceId: 'users', targets: [dead, busy.url], failover });
  const sent = { traceparent, tracestate: 'shop=1', baggage: 'plan=gold', 'user-agent': 'test' };
  const { headers } = await send(`${url}/users/7?key=SECRET`, { headers: sent });

  const all = await spans(4);
  const [request] = ofKind(all, SpanKind.SERVER);
  const attempts = [dead, busy.url, good.url].map((origin) =>
    all.find((span) => span.attributes['url.full'] === `${origin}/users/7`),
  );
  expect(all.map((span) => span.spanContext().traceId)).toEqual(Array(4).fill(TRACE));
  expect(request).toMatchObject({ name: 'GET users', parentSpanContext: { spanId: PARENT } });
  expect(request.status.code).toBe(SpanStatusCode.UNSET);
  expect(request.attributes).toEqual({
    'http.request.method': 'GET',
    'http.response.status_code': 200,
    'url.path': '/users/7',
    'url.scheme': 'http',
    'server.address': '127.0.0.1',
    'server.port': port,
    'client.address': '127.0.0.1',
    'network.protocol.version': '1.1',
    'user_agent.original': 'test',
    'breakwater.service': 'users',
    'breakwater.request_id': headers['x-request-id'],
    'breakwater.target': good.url,
    'breakwater.attempts': 3,
  });
  for (const attempt of attempts) expect(attempt.parentSpanContext.spanId).toBe(request.spanContext().spanId);
  expect(attempts.map(({ status, attributes }) => [status.code, attributes['error.type']])).toEqual([
    [SpanStatusCode.ERROR, 'ECONNREFUSED'],
    [SpanStatusCode.ERROR, '503'],
    [SpanStatusCode.UNSET, undefined],
  ]);
  expect(attempts[2].attributes).toMatchObject({ 'http.request.resend_count': 2, 'server.port': good.port });
  expect(busy.seen[0].headers.traceparent).toBe(headerOf(attempts[1]));
  expect(good.seen[0].headers).toMatchObject({ ...sent, traceparent: headerOf(attempts[2]) });
  expect(JSON.stringify(all.map(({ attributes, status }) => [attributes, status]))).not.toContain('SECRET');
});

it('starts a new trace for a traceparent that is not valid, without its tracestate', async () => {
  const spans = startSdk();
  const target = await startTarget();
  const { url } = await startProxy({ targets: [target.url] });
  await send(url, { headers: { traceparent: 'nonsense', tracestate: 'shop=1' } });
  const [attempt] = ofKind(await spans(2), SpanKind.CLIENT);
  expect(target.seen[0].headers.traceparent).toBe(headerOf(attempt));
  expect(target.seen[0].headers).not.toHaveProperty('tracestate');
});

it("follows the client's choice not to sample", async () => {
  const spans = startSdk();
  const target = await startTarget();
  const { url, proxy } = await startProxy({ targets: [target.url] });
  await send(url, { headers: { traceparent: `00-${TRACE}-${PARENT}-00` } });
  await proxy.close();
  expect(target.seen[0].headers.traceparent).toMatch(new RegExp(`^00-${TRACE}-(?!${PARENT}).{16}-00$`));
  await spans(0);
});

it("goes below the app's own span", async () => {
  const spans = startSdk();
  const proxy = makeProxy({ targets: [(await startTarget()).url] });
  const { url } = await listen((req, res) =>
    trace.getTracer('app').startActiveSpan('app', (span) =>
      proxy(
        req,
        res.on('close', () => span.end()),
      ),
    ),
  );
  await send(url, { headers: { traceparent } });
  const all = await spans(3);
  const request = all.find(({ name }) => name.startsWith('GET '));
  expect(request.kind).toBe(SpanKind.INTERNAL);
  expect(request.parentSpanContext).toEqual(all.find(({ name }) => name === 'app').spanContext());
});

it('traces a call from code below the active span', async () => {
  const spans = startSdk();
  const target = await startTarget();
  const proxy = makeProxy({ targets: [target.url] });
  const job = await trace.getTracer('app').startActiveSpan('job', async (span) => {
    await (await proxy.fetch('/a')).text();
    return span;
  });
  const all = await spans(2);
  expect(ofKind(all, SpanKind.INTERNAL)[0].parentSpanContext).toEqual(job.spanContext());
  expect(target.seen[0].headers.traceparent).toBe(headerOf(ofKind(all, SpanKind.CLIENT)[0]));
});

it("puts the cache's refresh in the trace of the request that caused it", async () => {
  const spans = startSdk();
  const headers = { 'cache-control': 'max-age=1, stale-while-revalidate=600', age: '2' };
  const target = await startTarget((_req, res) => res.writeHead(200, headers).end('ok'));
  const { url } = await startProxy({ targets: [target.url], cache: true });
  await send(url);
  await spans(2);
  await send(url, { headers: { traceparent } });
  const later = (await spans(4)).slice(2);
  expect(later.map((span) => span.spanContext().traceId)).toEqual([TRACE, TRACE]);
  expect(ofKind(later, SpanKind.SERVER)[0].attributes['breakwater.cache']).toBe('STALE');
});

it('does not go below a start-up span that has ended', async () => {
  const spans = startSdk();
  const targets = [(await startTarget()).url];
  const { url } = await trace
    .getTracer('app')
    .startActiveSpan('start-up', (span) => startProxy({ targets }).finally(() => span.end()));
  await send(url, { headers: { traceparent } });
  expect(ofKind(await spans(3), SpanKind.SERVER)[0].spanContext().traceId).toBe(TRACE);
});

it('marks a time-out on both spans, and a 404 only on the attempt', async () => {
  const spans = startSdk();
  const silent = await startProxy({ targets: [(await startTarget(() => {})).url], timeout: 300 });
  const missing = await startProxy({
    targets: [(await startTarget((_req, res) => res.writeHead(404).end())).url],
  });
  await send(silent.url);
  await spans(2);
  await send(missing.url, { method: 'PURGE' });
  const all = await spans(4);
  const types = (kind) => ofKind(all, kind).map(({ attributes }) => attributes['error.type']);
  expect(types(SpanKind.SERVER)).toEqual(['timeout', undefined]);
  expect(types(SpanKind.CLIENT)).toEqual([expect.toBeOneOf(['ETIMEDOUT', undefined]), '404']);
  expect(ofKind(all, SpanKind.CLIENT)[1]).toMatchObject({
    name: 'HTTP',
    attributes: { 'http.request.method': '_OTHER', 'http.request.method_original': 'PURGE' },
  });
});

it('keeps both spans open while the body streams, and marks a break in it', async () => {
  const spans = startSdk();
  const broken = gate();
  const target = await startTarget((_req, res) => res.write('start', () => broken.then(() => res.destroy())));
  const res = await open((await startProxy({ targets: [target.url] })).url);
  await spans(0);
  broken.open();
  await expect(res.toArray()).rejects.toThrow();
  expect((await spans(2)).map(({ status }) => status.code)).toEqual([
    SpanStatusCode.ERROR,
    SpanStatusCode.ERROR,
  ]);
});

it('ends both spans without an error when the client leaves', async () => {
  const spans = startSdk();
  const leaving = new AbortController();
  const { url } = await startProxy({ targets: [(await startTarget(() => leaving.abort())).url] });
  await expect(send(url, { signal: leaving.signal })).rejects.toThrow();
  expect(await spans(2)).toMatchObject([
    { status: { code: SpanStatusCode.UNSET }, attributes: { 'breakwater.outcome': 'cancelled' } },
    { status: { code: SpanStatusCode.UNSET }, attributes: { 'breakwater.client_left': true } },
  ]);
});

it('shows a hedge and the attempt that it outran', async () => {
  const spans = startSdk();
  const targets = [(await startTarget(() => {})).url, (await startTarget()).url];
  const { url } = await startProxy({ targets, hedging: { enabled: true, delay: 20, ratio: 1 } });
  await send(url);
  const attempts = ofKind(await spans(3), SpanKind.CLIENT);
  expect(
    attempts.map(({ attributes: a }) => [a['breakwater.outcome'], a['breakwater.hedge']]).sort(),
  ).toEqual([
    ['answered', true],
    ['outrun', undefined],
  ]);
});

it("times a tunnel's handshake, not its life", async () => {
  const spans = startSdk();
  const upstream = http.createServer();
  new WebSocketServer({ server: upstream });
  const { url, server, proxy } = await startProxy({ targets: [(await listen(upstream)).url], ws: true });
  handleUpgrades(server, proxy);
  const socket = new WebSocket(url);
  await once(socket, 'open');
  const openedAt = Date.now();
  await spans(1);
  await new Promise((resolve) => setTimeout(resolve, 300));
  socket.close();
  const [seconds, nanoseconds] = (await spans(2))[1].endTime;
  expect(Math.abs(seconds * 1000 + nanoseconds / 1e6 - openedAt)).toBeLessThan(Date.now() - openedAt - 100);
});

it('traces with an SDK that registered through an older API', async () => {
  const key = Symbol.for('opentelemetry.js.api.1');
  const spans = startSdk();
  const current = globalThis[key];
  delete globalThis[key];
  onTestFinished(() => void (globalThis[key] = current));
  oldApi.trace.setGlobalTracerProvider(current.trace);
  oldApi.context.setGlobalContextManager(current.context);
  oldApi.propagation.setGlobalPropagator(current.propagation);
  expect(globalThis[key].version).toBe('1.4.1');

  const target = await startTarget();
  await send((await startProxy({ targets: [target.url] })).url, { headers: { traceparent } });
  const [attempt] = ofKind(await spans(2), SpanKind.CLIENT);
  expect(attempt.spanContext().traceId).toBe(TRACE);
  expect(target.seen[0].headers.traceparent).toBe(headerOf(attempt));
});
