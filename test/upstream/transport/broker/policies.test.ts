// Hedging, traces, heartbeats and shutdown, with a broker as the target.
import { createRequire } from 'node:module';
import { performance } from 'node:perf_hooks';
import { context, propagation, SpanKind, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { createGateway } from 'breakwater';
import { expect, it, onTestFinished, vi } from 'vitest';
import { eventually, open, send } from '../../../support/client.js';
import { newBroker, parseEvents, post, startGateway, startWorker } from './support.js';

const require = createRequire(import.meta.url);
const events = { mode: 'events' as const, subscribe: ['>'] };

it('hedges a read on a second broker, and never a POST', async () => {
  const [targets, seen] = [[newBroker(), newBroker()], []];
  // The first copy of each request never answers.
  const rate = ({ id }) => (seen.push(id) > 1 && seen.at(-2) === id ? 'hedge' : new Promise(() => {}));
  for (const target of targets) await startWorker(target, { rate });
  const hedging = { enabled: true, delay: 10, ratio: 1 };
  const { url } = await startGateway({ reads: ['rate'] }, { targets, hedging, timeout: 1000 });
  expect((await send(`${url}/rate?id=read`)).json()).toBe('hedge');
  expect((await post(`${url}/rate`, { id: 'write' })).status).toBe(504);
  expect(seen).toEqual(['read', 'read', 'write']);
});

it("gives the worker the attempt's span as its parent", async () => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  onTestFinished(() => [trace, context, propagation].forEach((api) => api.disable()));
  const { url, target } = await startGateway();
  await startWorker(target, { who: (_data, { headers }) => headers.traceparent });
  const traceId = '0af7651916cd43dd8448eb211c80319c';
  const reply = await post(`${url}/who`, {}, { traceparent: `00-${traceId}-b7ad6b7169203331-01` });
  const span = (kind) => exporter.getFinishedSpans().find((each) => each.kind === kind);
  await eventually(() => expect(span(SpanKind.SERVER)?.spanContext().traceId).toBe(traceId));
  expect(reply.json()).toBe(`00-${traceId}-${span(SpanKind.CLIENT).spanContext().spanId}-01`);
});

it('sends a comment every 15 seconds on a silent stream', async () => {
  const { processScheduler } = require('../../../../dist/core/time/scheduler.js');
  const { BACKGROUND } = require('../../../../dist/core/time/context.js');
  const realNow = performance.now.bind(performance);
  let skipped = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => realNow() + skipped);
  onTestFinished(() => clock.mockRestore());
  const res = await open((await startGateway(events)).url);
  onTestFinished(() => void res.destroy());
  let text = '';
  res.on('data', (chunk) => (text += chunk)).on('error', () => {});
  for (const beats of [2, 3, 4]) {
    skipped += 15_000;
    // An alarm that is overdue makes the scheduler look at the clock.
    processScheduler.alarm({ onAlarm() {} }, BACKGROUND).set(0);
    await eventually(() => expect(text).toBe(':\n\n'.repeat(beats)));
  }
});

it('ends followers cleanly at a shutdown, and lets a call with progress finish', async () => {
  const target = newBroker();
  let finish;
  await startWorker(target, {
    slow: (_data, { progress }) => (progress(1), new Promise((resolve) => (finish = resolve))),
  });
  const gateway = createGateway({
    listen: { host: '127.0.0.1', port: 0 },
    shutdown: { timeout: 600_000 },
    services: { calc: { targets: [target] }, events: { targets: [target], broker: events } },
    routes: [
      { path: '/calc', service: 'calc' },
      { path: '/events', service: 'events' },
    ],
  });
  onTestFinished(() => gateway.close({ timeout: 0 }));
  const { url } = await gateway.listen();
  const follower = await fetch(`${url}/events`);
  const call = await fetch(`${url}/calc/slow`, { method: 'POST', headers: { accept: 'text/event-stream' } });
  const closed = gateway.close();
  expect(await follower.text()).toBe(':\n\n');
  finish(2);
  expect(parseEvents(await call.text()).at(-1)).toMatchObject({ event: 'result', data: '2' });
  await closed;
});
