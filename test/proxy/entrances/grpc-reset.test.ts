import { once } from 'node:events';
import http2 from 'node:http2';
import { expect, it, onTestFinished } from 'vitest';
import { listen, makeProxy } from '../../support/servers.js';

it("passes on a target's own reset of a gRPC reply, and does not invite a retry with UNAVAILABLE", async () => {
  let upstream;
  const target = http2.createServer().on('stream', (stream) => {
    upstream = stream.on('error', () => {});
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' });
    stream.write(Buffer.alloc(5));
  });
  const proxy = makeProxy({ targets: [(await listen(target)).url], http2: 'always' });
  const session = http2.connect((await listen(http2.createServer(proxy))).url);
  onTestFinished(() => session.destroy());
  const call = session.request({ ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' });
  const trailers = [];
  call.on('error', () => {}).on('trailers', (fields) => trailers.push(fields));
  await once(call.end(Buffer.alloc(5)), 'data');
  upstream.destroy(new Error('broken'));
  await new Promise((closed) => call.on('close', closed));
  expect([call.rstCode, trailers]).toEqual([http2.constants.NGHTTP2_INTERNAL_ERROR, []]);
});
