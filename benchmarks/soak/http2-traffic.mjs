import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import grpc from '@grpc/grpc-js';
import { asIs, grpcClient, unary } from '../support/grpc.mjs';
import { clients, TIME_LIMIT } from './clients.mjs';
import { nameOf, nextRequest, pick } from './traffic.mjs';

/** Outcomes that show that each kind of traffic took place. */
export const EXPECTED = ['h2 200', 'h2 reset', 'gRPC Unary OK', 'gRPC cancelled CANCELLED', 'gRPC long OK'];
const MESSAGE = Buffer.alloc(2000, 'm');
/** Longer than the service's `timeout` and `idleTimeout`, and than the time between reloads. */
const LONG = 3500;
/** Past the clients' limit, so that a call that hangs counts as hung, and not as a missed deadline. */
const DEADLINE = 2 * TIME_LIMIT;

function request(session, { method, path, body }) {
  return new Promise((resolve) => {
    const stream = session.request({ ':method': method, ':path': path });
    let status;
    let reset = false;
    stream.on('response', (headers) => (status = headers[':status'])).on('error', () => {});
    stream.on('close', () => resolve(`h2 ${reset ? 'reset' : stream.rstCode || !status ? 'cut' : status}`));
    stream.resume().end(body);
    if (Math.random() < 0.1)
      setTimeout(() => ((reset = true), stream.close(http2.constants.NGHTTP2_CANCEL)), pick([0, 2, 20]));
  });
}

async function chat(client, name, duration, finish) {
  const call = client.makeBidiStreamRequest('/soak.Echo/Chat', asIs, asIs, {
    deadline: Date.now() + DEADLINE,
  });
  let code;
  const ended = new Promise((resolve) => call.on('status', (status) => resolve((code = status.code))));
  call.on('error', () => {}).resume();
  const end = performance.now() + duration;
  do {
    call.write(MESSAGE);
    await sleep(Math.min(duration, 100));
  } while (code === undefined && performance.now() < end);
  call[finish]();
  return `gRPC ${name} ${grpc.status[await ended]}`;
}

async function call(client) {
  if (Math.random() < 0.1) return chat(client, 'cancelled', pick([0, 2, 20]), 'cancel');
  const method = Math.random() < 0.05 ? pick(['Busy', 'Reset', 'Silent']) : 'Unary';
  return `gRPC ${method} ${await unary(client, `/soak.Echo/${method}`, MESSAGE, method === 'Silent' ? 100 : DEADLINE)}`;
}

/** Runs 8 HTTP/2 clients and 8 gRPC clients for `duration`, adding to the count of each outcome. */
export async function http2Traffic(origin, duration, outcomes) {
  const end = performance.now() + duration;

  let session;
  function connection() {
    // Now and then the connection goes, with or without warning, while it has streams.
    if (Math.random() < 0.005) session?.[pick(['close', 'destroy'])]();
    if (!session || session.closed || session.destroyed)
      session = http2.connect(origin).on('error', () => {});
    return session;
  }

  const client = grpcClient(new URL(origin).port);
  const plain = (next = nextRequest()) => [nameOf('HTTP/2', next), request(connection(), next)];
  await Promise.all([
    ...clients(8, plain, end, outcomes),
    ...clients(5, () => ['gRPC call', call(client)], end, outcomes),
    ...clients(3, () => ['gRPC stream', chat(client, 'long', LONG, 'end')], end - LONG, outcomes),
  ]);
  client.close();
  session?.close();
}
