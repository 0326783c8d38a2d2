// Preloaded into each of the gateway's processes. On SIGUSR2 it writes down what the process holds.
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { queryObjects } from 'node:v8';

const Timeout = setTimeout(() => {}).constructor;
const file = `${process.env.SOAK_SAMPLES}/${process.pid}`;

process.on('SIGUSR2', async () => {
  const { metrics } = await import('../../dist/index.js');
  const sockets = queryObjects(Socket);
  // Node does not export the class of HTTP/2 streams, so they are counted with the other duplex streams.
  const counts = { sockets, streams: queryObjects(Duplex) - sockets, timers: queryObjects(Timeout) };
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const brokers = ['nats', 'rabbitmq', 'redis'].flatMap((kind) =>
    ['call', 'jobs', 'events'].map((use) => `${kind}-${use}`),
  );
  const services = ['main', 'grpc', 'http2', 'http-proxy', ...brokers];
  const sample = {
    'heap, MB': Number(((heapUsed + arrayBuffers) / 2 ** 20).toFixed(1)),
    ...counts,
    descriptors: readdirSync('/proc/self/fd').length,
    series: metrics.formatPrometheus().match(/^breakwater_/gm)?.length ?? 0,
    'in flight': services.reduce((sum, name) => sum + (metrics.get(name)?.inFlight ?? 0), 0),
  };
  writeFileSync(`${file}.part`, JSON.stringify(sample));
  renameSync(`${file}.part`, `${file}.json`);
});
writeFileSync(`${file}.ready`, '');
