// What a ServerResponse knows or does, but has no public API for.
import type { ServerResponse } from 'node:http';
import { Socket } from 'node:net';

/** False if the client sent a HEAD. Middleware can change `req.method`, so only Node's private flag is reliable. */
export const clientExpectsBody = (res: ServerResponse): boolean =>
  (res as { _hasBody?: boolean })._hasBody === true;

/**
 * After the last response on a connection, Node's server closes it by calling `socket.destroySoon`, and offers no hook.
 * This runs `close` instead, which may fall back on Node's way.
 */
export function replaceClose(socket: Socket, close: (closeAsUsual: () => void) => void): void {
  socket.destroySoon = () => close(() => Socket.prototype.destroySoon.call(socket));
}
