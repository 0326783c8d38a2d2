// The gateway under test, with its breaker on; metrics always are. Asked anything, it gives its memory and its connections.
import { createServer } from 'node:http';
import { createServiceProxy } from '../../dist/index.js';

const { port, url, broker } = JSON.parse(process.argv[2]);
const proxy = createServiceProxy({
  serviceId: 'bench',
  targets: [url],
  broker,
  circuitBreaker: true,
});
await proxy.ready();
const server = createServer(proxy).listen({ port, host: '127.0.0.1', backlog: 2048 }, () =>
  process.send('ready'),
);

process.on('message', () => {
  // The second collection frees the buffers that the first found.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  server.getConnections((_, connections) => process.send({ bytes: heapUsed + external, connections }));
});
