// Node hands an upgrade over as a bare socket. This gives it a response object and sends it through the app,
// so that routing, authentication and limits apply to it as to any request.
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { errorReply } from '../../../core/http/errors.js';
import { headerTokens } from '../../../core/http/headers.js';
import { hasBody } from '../../../core/http/request-body.js';
import { writeReply } from '../../../core/http/write-reply.js';
import type { Hook } from '../../../core/options/fields.js';
import { canTakeBody, takeBody } from './upgrade-body.js';
import { closeResponse, parseAgain, reopened, responseOn } from '../../../core/node-internals/upgrade.js';

/** An Express or Connect app, a proxy, or any request listener. */
export type UpgradeApp = Hook<
  [req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void],
  unknown
>;

/** How long another `upgrade` listener has to answer one that the app did not want. */
const OTHER_LISTENER_TIMEOUT = 10_000;

const upgrades = new WeakSet<IncomingMessage>();
const listeners = new WeakMap<object, (req: IncomingMessage, socket: Socket, head: Buffer) => void>();

/** Whether the request came through `handleUpgrades`, so that its socket can become a tunnel. */
export const isUpgrade = (req: IncomingMessage): boolean => upgrades.has(req);

/** Sends the server's WebSocket and other upgrades through `app`. A proxy with `ws: true` tunnels them. */
export function handleUpgrades(server: Server, app: UpgradeApp): void {
  const listener = (req: IncomingMessage, socket: Socket, head: Buffer): void => {
    socket.on('error', ignore);
    const shared = server.listenerCount('upgrade') > 1;
    if (!shared) return route(server, app, req, socket, head, false);
    const written = socket.bytesWritten;
    // The other listeners go first, and one that answers at once has taken it.
    process.nextTick(
      () => socket.writable && socket.bytesWritten === written && route(server, app, req, socket, head, true),
    );
  };
  const earlier = listeners.get(server);
  if (earlier) server.off('upgrade', earlier);
  listeners.set(server, listener);
  server.on('upgrade', listener);
}

function ignore(): void {}

function route(
  server: Server,
  app: UpgradeApp,
  offer: IncomingMessage,
  socket: Socket,
  head: Buffer,
  shared: boolean,
): void {
  if (!canTunnel(offer)) return serveAsPlain(server, offer, socket, head);
  const withBody = hasBody(offer.headers);
  const req = withBody ? reopened(offer) : offer;
  if (head.length > 0) socket.unshift(head);
  upgrades.add(req);
  const res = responseOn(req, socket);
  if (!res) return void socket.destroy();
  // The server no longer does these for the socket.
  const leave = (): unknown => (res.socket || res.writableEnded) && socket.destroy();
  socket.once('end', leave).on('drain', () => res.socket && res.emit('drain'));
  const taken = withBody ? takeBody(req, res, socket, server.requestTimeout) : Promise.resolve();
  res.once('finish', () => {
    void taken.then(() => socket.destroySoon());
    if (!withBody || req.complete) return;
    // The socket waits for the rest of the body, which its reader gives up only when the response closes.
    closeResponse(res, socket);
  });

  const unrouted = (error?: unknown): void => {
    if (res.headersSent) return;
    if (error || !shared || withBody)
      return writeReply(res, error ? failure(error) : errorReply('not_found'));
    const written = socket.bytesWritten;
    res.detachSocket(socket);
    setTimeout(() => socket.bytesWritten === written && socket.destroy(), OTHER_LISTENER_TIMEOUT).unref();
  };
  new Promise((resolve) => resolve(app(req, res, unrouted))).catch(unrouted);
}

/** Middleware that refuses with `next(error)` puts the status on the error. */
function failure(error: unknown): ReturnType<typeof errorReply> {
  const { status, statusCode = status } = error as { status?: unknown; statusCode?: unknown };
  const codes = {
    400: 'bad_request',
    401: 'unauthorized',
    403: 'forbidden',
    404: 'not_found',
    413: 'payload_too_large',
    429: 'rate_limited',
  } as const;
  return errorReply(
    (typeof statusCode === 'number' && codes[statusCode as keyof typeof codes]) || 'internal_error',
  );
}

/** A tunnel that carries HTTP, as h2c does, would let a client reach any path of the target unchecked. */
function canTunnel({ headers, httpVersion }: IncomingMessage): boolean {
  const carriesHttp = headerTokens(headers.upgrade).some((protocol) => /^(h2|http|tls)/.test(protocol));
  return httpVersion === '1.1' && !carriesHttp && (!hasBody(headers) || canTakeBody(headers));
}

/** Gives the connection back to the server, to parse again without the offer. Java's client makes one on every request. */
function serveAsPlain(server: Server, req: IncomingMessage, socket: Socket, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = req;
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade' ? [`${name}: ${rawHeaders[index + 1]}\r\n`] : [],
  );
  socket.off('error', ignore);
  socket.unshift(
    Buffer.concat([
      Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`, 'latin1'),
      head,
    ]),
  );
  parseAgain(server, socket);
}
