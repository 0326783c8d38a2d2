// Both ends of the WebSocket case: an echo server, or clients that each keep one 1 KB message under way.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket, WebSocketServer } from 'ws';
import { quantile } from '../support/report.mjs';

const { port, url, connections } = JSON.parse(process.argv[2]);
/** Milliseconds for the messages that are under way at the end of a turn. */
const LAST_ECHOES = 100;

if (port) {
  new WebSocketServer({ port, host: '127.0.0.1' }).on('connection', (socket) => {
    socket.on('message', (data) => socket.send(data)).on('error', () => {});
  });
} else {
  const message = Buffer.alloc(1024);
  const sockets = Array.from(
    { length: connections },
    () => new WebSocket(url, { generateMask: (mask) => mask.fill(0) }),
  );
  await Promise.all(sockets.map((socket) => once(socket, 'open')));
  let times;
  let errors = 0;
  const senders = sockets.map((socket) => {
    let sentAt;
    const send = () => ((sentAt = performance.now()), socket.send(message));
    socket.on('message', () => times && (times.push(performance.now() - sentAt), send()));
    socket.on('close', () => errors++).on('error', () => {});
    return send;
  });
  // One process serves every turn: a new one would spend much of its second compiling.
  process.on('message', async ({ seconds }) => {
    const measured = (times = []);
    const startedAt = performance.now();
    for (const send of senders) send();
    await sleep(seconds * 1000);
    times = undefined;
    const rate = (measured.length * 1000) / (performance.now() - startedAt);
    await sleep(LAST_ECHOES);
    process.send({ requests: measured.length, rate, p99: quantile(measured, 0.99), errors });
    errors = 0;
  });
  process.send('open');
}
