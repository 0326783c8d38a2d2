// One HTTP/2 client's streams, with the limits that Node's HTTP/1.1 server would apply by itself.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { endIfEndless } from '../../core/http/endless.js';
import { isOpenGrpcCall } from '../../core/http/open-grpc-calls.js';
import { destroyResponse, writeReply } from '../../core/http/write-reply.js';
import { sendProgress, wasResetHere } from '../../core/node-internals/http2-compat.js';
import { now } from '../../core/time/alarm.js';
import type { ListenSettings } from './options.js';

const RESET_WINDOW = 10_000;
const LARGE_WRITE = 256 * 1024;
const ENHANCE_YOUR_CALM = 0xb;
/** How long a client has to read the GOAWAY and close its side. */
const CLOSE_TIMEOUT = 1000;

interface OpenStream {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly startedAt: number;
  movedAt: number;
  progress: number;
}

export class Http2Connection {
  private readonly streams = new Map<ServerHttp2Stream, OpenStream>();
  private idleSince = now();
  private resets = 0;
  private resetsSince = 0;

  constructor(
    private readonly session: ServerHttp2Session,
    private readonly socket: Socket,
    private readonly maxResets: number,
  ) {
    // Node waits for ever for a client that does not close its side.
    socket.once('finish', () => this.closeSoon());
  }

  serving(stream: ServerHttp2Stream, req: IncomingMessage, res: ServerResponse): void {
    const time = now();
    this.streams.set(stream, { req, res, startedAt: time, movedAt: time, progress: -1 });
    stream.on('close', () => {
      this.streams.delete(stream);
      if (this.streams.size === 0) this.idleSince = now();
      if ((stream.aborted || stream.rstCode !== 0) && !wasResetHere(req)) this.countReset();
    });
  }

  sweep({ keepAliveTimeout, requestTimeout, sendTimeout }: ListenSettings): void {
    const time = now();
    if (this.streams.size === 0 && time - this.idleSince >= keepAliveTimeout) {
      this.session.close();
      this.closeSoon();
    }
    for (const [stream, open] of this.streams) {
      const { req, res } = open;
      const progress = this.progressOf(stream, req);
      if (progress < 0 || progress !== open.progress) Object.assign(open, { progress, movedAt: time });
      const stalled = sendTimeout > 0 && time - open.movedAt >= sendTimeout;
      const late = requestTimeout > 0 && !req.complete && time - open.startedAt >= requestTimeout;
      if (!stalled && !late) continue;
      // A gRPC client stops reading to slow its server down.
      if (isOpenGrpcCall(res)) continue;
      if (stalled || res.headersSent) destroyResponse(res);
      else writeReply(res, { status: 408, headers: {}, body: null });
    }
  }

  /** The GOAWAY names the last stream that will be answered, so the client knows which to send elsewhere. */
  drain(): void {
    this.session.close();
    for (const { res } of this.streams.values()) endIfEndless(res);
  }

  /** A number that changes as the client takes bytes, or -1 if none are waiting. */
  private progressOf({ writableLength }: ServerHttp2Stream, req: IncomingMessage): number {
    if (writableLength === 0) return -1;
    // Node shows no progress within one write, so a large one goes by its connection.
    return sendProgress(req) + (writableLength > LARGE_WRITE ? this.socket.bytesWritten : 0);
  }

  /** A reset frees its place at once, so `maxStreams` alone would not bound the work that a client can start. */
  private countReset(): void {
    const time = now();
    if (time - this.resetsSince >= RESET_WINDOW) [this.resets, this.resetsSince] = [0, time];
    if (++this.resets <= this.maxResets || this.session.destroyed) return;
    this.session.destroy(new Error('Too many resets'), ENHANCE_YOUR_CALM);
    this.closeSoon();
  }

  private closeSoon(): void {
    setTimeout(() => this.socket.destroy(), CLOSE_TIMEOUT).unref();
  }
}
