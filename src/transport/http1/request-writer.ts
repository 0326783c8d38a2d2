// Puts one request on a socket, with its body framed as the head says.
import type { Socket } from 'node:net';
import { Upload } from '../../http/upload.js';
import type { UpstreamRequest } from '../types.js';
import { readPastWriteErrors } from './resets.js';
import { framing, requestHead } from './request-head.js';

/** A body up to this size is in the kernel's buffer before the target can refuse it. */
const ONE_WRITE = 16 * 1024;

/** The body that code gave is not of the length that it stated. */
export class LengthMismatch extends Error {}

export class RequestWriter {
  /** Whether any of the request has been handed to the socket. */
  started = false;
  finished = false;

  private readonly head: string;
  private stopped = false;

  /** Throws if the request cannot be written as HTTP. With `last`, it asks the target to close afterwards. */
  constructor(
    private readonly request: UpstreamRequest,
    last: boolean,
  ) {
    this.head = requestHead(request, last);
  }

  /** Gives a promise for a body that streams. */
  write(socket: Socket): Promise<void> | undefined {
    const { body } = this.request;
    if (body && (body instanceof Upload || body.length > ONE_WRITE)) readPastWriteErrors(socket);
    if (body instanceof Upload) return this.stream(socket, body);
    this.finished = true;
    if (!body?.length) return void this.writeHead(socket, 0);
    socket.cork();
    this.writeHead(socket, body.length);
    socket.write(body);
    socket.uncork();
    return undefined;
  }

  /** The socket may be another request's from now on. */
  stop(): void {
    this.stopped = true;
  }

  private writeHead(socket: Socket, length: number | undefined): void {
    this.started = true;
    socket.write(this.head + framing(this.request.method, length), 'latin1');
  }

  /** The head waits for the first chunk, so that a body that turns out to be empty is not announced. */
  private async stream(socket: Socket, upload: Upload): Promise<void> {
    const { length } = upload;
    let written = 0;
    for await (const chunk of upload.read()) {
      if (this.stopped) return;
      if (chunk.length === 0) continue;
      written += chunk.length;
      if (length !== undefined && !(written <= length))
        throw new LengthMismatch('The body is longer than its Content-Length');
      socket.cork();
      if (!this.started) this.writeHead(socket, length);
      if (length === undefined) socket.write(`${chunk.length.toString(16)}\r\n`, 'latin1');
      socket.write(chunk);
      if (length === undefined) socket.write('\r\n', 'latin1');
      socket.uncork();
      this.finished = written === length;
      if (socket.writableNeedDrain) await new Promise((drained) => socket.once('drain', drained));
    }
    if (this.stopped || this.finished) return;
    if (length !== undefined && written !== length)
      throw new LengthMismatch('The body is shorter than its Content-Length');
    this.finished = true;
    if (this.started) socket.write('0\r\n\r\n', 'latin1');
    else this.writeHead(socket, 0);
  }
}
