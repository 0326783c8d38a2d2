// The gateway under test, with its breaker on; metrics always are. Asked anything, it gives its memory and its open event streams.
import { createServer } from 'node:http';
import { createServiceProxy } from '../../dist/index.js';

const { port, url, broker } = JSON.parse(process.argv[2]);
const proxy = createServiceProxy({
  serviceId: 'bench',
  targets: [url],
  broker,
  // With the default, the jobs would wait half a minute after the broker is back.
  circuitBreaker: { enabled: true, resetTimeout: 1000 },
});
await proxy.ready();
let streams = 0;
const counting = (req, res) => {
  if (req.method === 'GET') {
    streams++;
    res.on('close', () => streams--);
  }
  proxy(req, res);
};
createServer(counting).listen({ port, host: '127.0.0.1', backlog: 2048 }, () => process.send('ready'));

process.on('message', () => {
  // The second collection frees the buffers that the first found.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  process.send({ bytes: heapUsed + external, streams });
});
