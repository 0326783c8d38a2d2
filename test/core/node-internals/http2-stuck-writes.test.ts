import { once } from 'node:events';
import http2 from 'node:http2';
import { expect, it } from 'vitest';
import { eventually } from '../../support/client.js';
import { connectHttp2 } from '../../support/http2-client.js';
import { listen, makeProxy, startTarget } from '../../support/servers.js';

it.each([
  ['whole', (res) => res.end(Buffer.alloc(1000))],
  ['streamed', (res) => res.write(Buffer.alloc(300_000))],
])(
  'lets go of a %s reply that waits for flow control when the client resets with NO_ERROR',
  async (_kind, send) => {
    const target = await startTarget((_req, res) => send(res));
    const proxy = makeProxy({ targets: [target.url], idleTimeout: 0 });
    const { port } = await listen(http2.createServer(proxy));
    const client = connectHttp2(`http://127.0.0.1:${port}`, { settings: { initialWindowSize: 10 } });
    const stream = client.open({ ':path': '/' });
    await once(stream.pause(), 'response');
    expect(proxy.status().inFlight).toBe(1);
    stream.close(http2.constants.NGHTTP2_NO_ERROR);
    await eventually(() => expect(proxy.status().inFlight).toBe(0), 5000);
  },
);
