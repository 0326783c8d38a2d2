// Hooks and listeners expect an IncomingMessage, also for a call from code. Node has no public way to make one without
// a parser, so this sets the fields that the parser would, and replaces the methods that touch the socket.
import { IncomingMessage, type IncomingHttpHeaders } from 'node:http';
import { Socket } from 'node:net';
import { asError } from '../http/errors.js';
import type { ProxyRequest } from '../http/request.js';

export type CallBody = Buffer | ReadableStream<Uint8Array> | null;

let unconnected: Socket | undefined;

/** `headers` must state the body's framing. The socket is only ever asked who is at its other end. */
export function madeUpRequest(
  method: string,
  url: string,
  headers: IncomingHttpHeaders,
  body: CallBody,
  socket: Socket = (unconnected ??= new Socket()),
): ProxyRequest {
  const req = new IncomingMessage(socket);
  Object.assign(req, { method, url, headers, httpVersion: '1.1', httpVersionMajor: 1, httpVersionMinor: 1 });
  // Node's versions of these would resume and destroy the socket.
  req._read = () => {};
  req._destroy = (error, done) => done(error);
  req.on('error', () => {});
  if (body === null || Buffer.isBuffer(body)) {
    if (body) req.push(body);
    end(req);
  } else {
    feed(req, body.getReader());
  }
  return req;
}

function feed(req: IncomingMessage, reader: ReadableStreamDefaultReader<Uint8Array>): void {
  const pull = async (): Promise<void> => {
    let next = await reader.read();
    // An empty chunk would not make the stream ask again.
    while (next.value?.length === 0) next = await reader.read();
    if (next.done) end(req);
    else req.push(next.value);
  };
  req._read = () => void pull().catch((error) => req.destroy(asError(error)));
  req._destroy = (error, done) => {
    reader.cancel().catch(() => {});
    done(error);
  };
}

function end(req: IncomingMessage): void {
  req.complete = true;
  req.push(null);
}
