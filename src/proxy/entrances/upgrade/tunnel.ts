import { validateHeaderName, validateHeaderValue, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Reply } from '../../../core/http/reply.js';
import { spell } from '../../../core/http/spelling.js';

/** A peer that has left looks like one that has only finished sending, so this holds even without `idleTimeout`. */
const HALF_CLOSED_TIMEOUT = 3_600_000;
const IDLE_CHECKS = 10;

/** Relays a 101, then bytes both ways. `res` emits `close` when the tunnel has ended. */
export function openTunnel(
  res: ServerResponse,
  { headers, spellings }: Reply,
  tunnel: Duplex,
  idleTimeout: number,
): void {
  const client = res.socket!;
  const target = tunnel as Socket;
  const cookies = [res.getHeader('set-cookie') ?? [], headers['set-cookie'] ?? []].flat();
  const lines = Object.entries({ ...res.getHeaders(), ...headers, 'set-cookie': cookies }).flatMap(
    ([name, value]) =>
      [value ?? []].flat().map((line) => {
        validateHeaderName(name);
        validateHeaderValue(name, String(line));
        return `${spell(name, spellings)}: ${line}\r\n`;
      }),
  );
  client.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1');
  res.statusCode = 101;
  res.detachSocket(client);
  client.once('close', () => res.emit('close'));

  client.setNoDelay(true).setKeepAlive(true, 60_000).setTimeout(0);
  if (idleTimeout > 0) cutWhenSilent(client, target, idleTimeout);
  client.allowHalfOpen = target.ref().allowHalfOpen = true;
  const limit = idleTimeout || HALF_CLOSED_TIMEOUT;
  tie(client, target, limit);
  tie(target, client, limit);
  target.pipe(client);
  // The rest of a body that a hook replaced is not for the tunnel.
  if (res.req.complete) client.pipe(target);
  else res.req.once('end', () => client.pipe(target)).resume();
}

/** Looks at the byte counts now and then. A socket's own time-out would be moved on every read and write. */
function cutWhenSilent(client: Socket, target: Socket, limit: number): void {
  let seen = 0;
  let silentChecks = 0;
  const timer = setInterval(() => {
    const bytes = client.bytesRead + target.bytesRead;
    silentChecks = bytes === seen ? silentChecks + 1 : 0;
    seen = bytes;
    if (silentChecks === IDLE_CHECKS) for (const socket of [client, target]) socket.destroy();
  }, limit / IDLE_CHECKS).unref();
  client.once('close', () => clearInterval(timer));
}

/** Once `from` has finished, `to` may be silent for `limit` before both are cut. */
function tie(from: Socket, to: Socket, limit: number): void {
  const windDown = (): void => void to.setTimeout(limit);
  const closed = (): void => {
    windDown();
    // What is already on its way still goes out, such as a WebSocket's closing frame.
    to.destroySoon();
  };
  from.on('timeout', () => [from, to].forEach((socket) => socket.destroy()));
  from.once('end', windDown).once('close', closed);
  if (from.destroyed) closed();
}
