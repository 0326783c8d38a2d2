// Real servers on free loopback ports. Everything started here is stopped when the test ends.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { createServiceProxy, createServiceRegistry } from 'breakwater';
import { onTestFinished } from 'vitest';

/** Takes a request listener, or a server of any kind. */
export async function listen(app, { port = 0, host = '127.0.0.1' } = {}) {
  const server = app instanceof net.Server ? app : http.createServer(app);
  const sockets = new Set<net.Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  await once(server.listen(port, host), 'listening');
  port = (server.address() as net.AddressInfo).port;
  const stop = async () => {
    for (const socket of sockets) socket.destroy();
    if (server.listening) await new Promise((closed) => server.close(closed));
  };
  onTestFinished(stop);
  const url = `${server instanceof TlsServer ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
  return { server, url, port, sockets, stop, restart: () => once(server.listen(port, host), 'listening') };
}

/** A target that reads each request whole, records it in `seen`, and then calls `answer`. By default it sends its name. */
export async function startTarget(answer?, options?) {
  const seen = [];
  const target = await listen(async (req, res) => {
    const chunks = [];
    try {
      for await (const chunk of req) chunks.push(chunk);
    } catch {
      return;
    }
    const request = { method: req.method, url: req.url, headers: req.headers, body: Buffer.concat(chunks) };
    seen.push(request);
    if (typeof answer === 'function') answer(req, res, request);
    else res.end(answer ?? 'ok');
  }, options);
  return { ...target, seen };
}

const PORTS_PER_WORKER = 2000;
const FIRST_PORT = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 10) * PORTS_PER_WORKER;
let portOffset = randomInt(PORTS_PER_WORKER);

/** From this worker's own range, below the ports that the system hands out, so no other test takes it meanwhile. */
export async function freePort() {
  for (let tries = 0; tries < PORTS_PER_WORKER; tries++) {
    const port = FIRST_PORT + (portOffset++ % PORTS_PER_WORKER);
    const server = net.createServer().listen(port, '127.0.0.1');
    const free = await once(server, 'listening').then(
      () => true,
      () => false,
    );
    if (free) return once(server.close(), 'close').then(() => port);
  }
  throw new Error('No port is free');
}

/** An address where nothing listens. */
export const deadUrl = async () => `http://127.0.0.1:${await freePort()}`;

let count = 0;

/** A proxy with an id of its own, so that its metrics start at zero. */
export function makeProxy(options) {
  const proxy = createServiceProxy({ serviceId: `service-${++count}`, ...options });
  onTestFinished(() => proxy.close({ timeout: 0 }));
  return proxy;
}

export function makeRegistry(options?) {
  const registry = createServiceRegistry(options);
  onTestFinished(() => registry.close({ timeout: 0 }));
  return registry;
}

/** A proxy on a plain node:http server. */
export async function startProxy(options) {
  const proxy = makeProxy(options);
  return { ...(await listen(proxy)), proxy, serviceId: proxy.status().serviceId };
}

/** The arguments of each such event, as they come. */
export function record(emitter, event) {
  const calls = [];
  emitter.on(event, (...args) => calls.push(args));
  return calls;
}

/** A promise with its `open` function, to hold a target until the test lets it go. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}
