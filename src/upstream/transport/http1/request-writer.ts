// Puts one request on a socket, with its body framed as the head says.
import type { Socket } from 'node:net';
import { SMALL_BODY } from '../../../core/http/small-body.js';
import { spellingsOf, type Spellings } from '../../../core/http/spelling.js';
import { Upload } from '../../../core/http/upload.js';
import type { FailureKind, UpstreamRequest } from '../types.js';
import type { Connection } from './connection.js';
import { framing, lastChunk, requestHead } from './request-head.js';
import { sendUpload } from './send-upload.js';

/** A body up to this size is in the kernel's buffer before the target can refuse it. */
const ONE_WRITE = 16 * 1024;

export interface WriteListener {
  /** The kernel has the last byte. */
  onWritten(): void;
  /** The body could not be read. The connection reports its own failures. */
  onWriteFailed(kind: FailureKind, error: Error): void;
}

export class RequestWriter {
  private readonly spellings: Spellings;
  private readonly head: string;
  private stopped = false;

  /** Throws if the request cannot be written as HTTP. */
  constructor(
    private readonly request: UpstreamRequest,
    keepAlive: boolean,
    private readonly listener: WriteListener,
  ) {
    this.spellings = spellingsOf(request.rawHeaders);
    this.head = requestHead(request, this.spellings, keepAlive);
  }

  write(connection: Connection): void {
    const { socket } = connection;
    const { body } = this.request;
    if (body instanceof Upload && !body.empty) {
      connection.readPastWriteResets();
      this.stream(socket, body);
    } else if (body instanceof Upload || !body?.length) {
      this.writeHead(socket, 0);
      this.listener.onWritten();
    } else if (body.length <= SMALL_BODY) {
      this.writeLast(socket, this.wholeHead(body.length) + body.toString('latin1'));
    } else {
      if (body.length > ONE_WRITE) connection.readPastWriteResets();
      socket.cork();
      this.writeHead(socket, body.length);
      this.writeLast(socket, body);
      socket.uncork();
    }
  }

  /** The socket may be another request's from now on. */
  stop(): void {
    this.stopped = true;
  }

  private writeHead(socket: Socket, length: number | undefined): void {
    socket.write(this.wholeHead(length), 'latin1');
  }

  private wholeHead(length: number | undefined): string {
    return this.head + framing(this.request, this.spellings, length);
  }

  private writeLast(socket: Socket, bytes: Buffer | string): void {
    socket.write(bytes, 'latin1', (error) => {
      if (!error && !this.stopped) this.request.context.run(() => this.listener.onWritten());
    });
  }

  private stream(socket: Socket, upload: Upload): void {
    const { length } = upload;
    // The head does not wait for the body, since targets limit the time that a head may take.
    this.writeHead(socket, length);
    sendUpload(upload, this.request.context, {
      stopped: () => this.stopped,
      write(chunk, resume) {
        if (length === undefined) writeChunk(socket, chunk);
        else socket.write(chunk);
        if (!socket.writableNeedDrain) return true;
        socket.once('drain', resume);
        return false;
      },
      end: (last) => this.writeLast(socket, last ?? lastChunk(this.request)),
      fail: (kind, error) => this.listener.onWriteFailed(kind, error),
    });
  }
}

function writeChunk(socket: Socket, chunk: Buffer): void {
  socket.cork();
  socket.write(`${chunk.length.toString(16)}\r\n`, 'latin1');
  socket.write(chunk);
  socket.write('\r\n', 'latin1');
  socket.uncork();
}
