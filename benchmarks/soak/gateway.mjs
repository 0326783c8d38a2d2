// The gateway under soak. It churns its own targets and configuration, and counts what it holds when asked.
import { readdirSync } from 'node:fs';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { queryObjects } from 'node:v8';
import { createGateway, metrics } from '../../dist/index.js';

const { port, origins, grpcOrigins, renewConnections } = JSON.parse(process.argv[2]);
let generation = 0;

/** Two targets that last, and two whose names have never been seen before. */
const targets = (all = origins) =>
  all.map((origin, index) => (index < 2 ? origin : `${origin}/v${generation}`));

function config() {
  const common = { targets: targets(), resilience: true, timeout: 1000, idleTimeout: 2000 };
  const passing = `passing-${generation}`;
  return {
    listen: { host: '127.0.0.1', port, http2: true },
    services: {
      main: {
        ...common,
        ws: true,
        // A change here makes a reload replace the connections. It is rare, so that it cannot hide a leak in them.
        connectTimeout: 1000 + (renewConnections ? Math.floor(generation / 200) : 0),
        health: { enabled: true, interval: 500 },
        cache: { enabled: true, ttl: 0, maxSize: 200 },
        rateLimit: { enabled: true, max: 1e6, windowMs: 1000 },
        concurrency: { enabled: true, max: 200, queue: 50 },
      },
      grpc: {
        ...common,
        targets: targets(grpcOrigins),
        http2: 'always',
        failover: { grpcMethods: ['/soak.Echo/Unary'] },
      },
      [passing]: common,
    },
    routes: [
      { path: '/main', service: 'main' },
      { path: '/soak.Echo', service: 'grpc' },
      { path: '/passing', service: passing },
    ],
  };
}

const gateway = createGateway(config());
await gateway.listen();
setInterval(() => {
  if (++generation % 3 === 0) void gateway.reload(config());
  else {
    gateway.registry.getProxy('main').setTargets(targets());
    gateway.registry.getProxy('grpc').setTargets(targets(grpcOrigins));
  }
}, 1000);

const Timeout = setTimeout(() => {}).constructor;
process.on('message', () => {
  const sockets = queryObjects(net.Socket);
  // Node does not export the class of HTTP/2 streams, so they are counted with the other duplex streams.
  const counts = { sockets, streams: queryObjects(Duplex) - sockets, timers: queryObjects(Timeout) };
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  process.send({
    'heap, MB': Number(((heapUsed + arrayBuffers) / 2 ** 20).toFixed(1)),
    ...counts,
    descriptors: readdirSync('/proc/self/fd').length,
    series: metrics.formatPrometheus().match(/^breakwater_/gm).length,
    'in flight': metrics.get('main').inFlight + metrics.get('grpc').inFlight,
  });
});
