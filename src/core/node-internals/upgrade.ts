// Node gives an `upgrade` listener a bare socket: no response, and a request that has ended at its head. To send it
// through an app, these do what Node's server does for an ordinary request.
import http, { ServerResponse, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';

/** The same request with its body still to come. It is not marked as an upgrade, or parsers would pass over it. */
export function reopened(req: IncomingMessage): IncomingMessage {
  const { method, url, headers, rawHeaders, httpVersion, httpVersionMajor, httpVersionMinor } = req;
  const copy = new (req.constructor as typeof IncomingMessage)(req.socket);
  return Object.assign(copy, {
    method,
    url,
    headers,
    rawHeaders,
    httpVersion,
    httpVersionMajor,
    httpVersionMinor,
  });
}

/** A response that writes to the socket. There is none if an earlier, pipelined response is still being sent. */
export function responseOn(req: IncomingMessage, socket: Socket): ServerResponse | undefined {
  const res = new ServerResponse(req);
  res.shouldKeepAlive = false;
  try {
    res.assignSocket(socket);
    return res;
  } catch {
    return undefined;
  }
}

/** Closes a finished response and leaves its socket open. */
export function closeResponse(res: ServerResponse, socket: Socket): void {
  res.detachSocket(socket);
  process.nextTick(() => Object.assign(res, { destroyed: true }).emit('close'));
}

/** Gives the socket a new HTTP parser. The public way, a `connection` event, would tell the app of a new client. */
export function parseAgain(server: Server, socket: Socket): void {
  const internals = http as unknown as { _connectionListener(this: Server, socket: Socket): void };
  internals._connectionListener.call(server, socket);
}
