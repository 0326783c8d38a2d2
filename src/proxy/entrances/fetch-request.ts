// The request of a call from code. Hooks and listeners expect Node's, so it is one, with no connection behind it.
import { IncomingMessage, type IncomingHttpHeaders } from 'node:http';
import { Socket } from 'node:net';
import { asError } from '../../core/http/errors.js';
import { escapeUrl } from '../../core/http/path.js';
import type { ProxyRequest } from '../../core/http/request.js';

export type CallBody = Buffer | ReadableStream<Uint8Array> | null;

let unconnected: Socket | undefined;

/** As fetch does, it leaves out the fragment and encodes what cannot be sent. */
export const callUrl = (path: string): string => escapeUrl(path.split('#', 1)[0]!);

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
  // Node's own two would resume and destroy the socket.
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
