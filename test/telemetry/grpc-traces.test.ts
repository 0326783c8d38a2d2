import { createServer } from 'node:http2';
import { once } from 'node:events';
import { credentials, status } from '@grpc/grpc-js';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { createServiceProxy } from 'breakwater';
import { expect, onTestFinished, test } from 'vitest';
import { ask, metadata, Probe, startTarget } from '../grpc/peers.js';

test.each([
  ['OK', 'trailers', SpanStatusCode.UNSET],
  ['NOT_FOUND', 'headers', SpanStatusCode.UNSET],
  ['INTERNAL', 'headers', SpanStatusCode.ERROR],
  ['INTERNAL', 'trailers', SpanStatusCode.ERROR],
])('puts %s from the %s on both spans', async (name, where, spanStatus) => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
  const target = await startTarget();
  if (where === 'trailers') target.before = (call) => call.sendMetadata(metadata({}));
  const proxy = createServiceProxy({ serviceId: 'traced', targets: [target.url], http2: 'always' });
  const server = createServer(proxy).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = new Probe(`127.0.0.1:${server.address().port}`, credentials.createInsecure());
  onTestFinished(async () => {
    client.close();
    server.close();
    await proxy.close();
    for (const api of [trace, context, propagation]) api.disable();
  });
  await ask(client, { code: status[name] });
  await expect.poll(() => exporter.getFinishedSpans().length).toBe(2);
  const spans = exporter.getFinishedSpans();
  for (const { attributes } of spans)
    expect(attributes).toMatchObject({ 'rpc.system': 'grpc', 'rpc.grpc.status_code': status[name] });
  expect(spans.find(({ kind }) => kind === SpanKind.SERVER)!.status.code).toBe(spanStatus);
});
