// The HTTP/2 side of a listener. It is handed connections that are already open.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Server, Http2Session, ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { adoptHttp2, streamOf } from '../../core/node-internals/http2-compat.js';
import { Http2Connection } from './http2-connection.js';
import type { ListenSettings } from './options.js';

/** How much of an upload a client may send ahead of its target. */
const STREAM_WINDOW = 256 * 1024;
const CONNECTION_WINDOW = 4 * 1024 * 1024;
/** Replies that wait for the client count. At Node's 10 MB, one large stalled reply would shut out new streams. */
const SESSION_MEGABYTES = 1024;
const MAX_REPLY_HEADER_BYTES = 1024 * 1024;
/** What each field adds to the size of a header list (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD = 32;

type Handler = (req: IncomingMessage, res: ServerResponse) => void;

export class Http2Clients {
  private readonly all = new Map<Http2Session, Http2Connection>();
  private server: Http2Server | undefined;
  private settings!: ListenSettings;

  constructor(
    private readonly onRequest: Handler,
    private readonly onCheckContinue: Handler,
  ) {}

  get size(): number {
    return this.all.size;
  }

  /** Open connections keep the caps that they were told of. */
  configure(settings: ListenSettings): void {
    this.settings = settings;
    this.server = undefined;
  }

  accept(socket: Socket): void {
    const server = (this.server ??= this.createServer());
    // node:http allows half-open sockets, on which a session would not notice that its client has left.
    socket.allowHalfOpen = false;
    server.once('session', (session: ServerHttp2Session) => {
      this.all.set(session, new Http2Connection(session, socket, this.settings.maxResets));
      socket.once('close', () => this.all.delete(session));
      session.once('connect', () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW));
    });
    server.emit('connection', socket);
  }

  sweep(): void {
    for (const connection of this.all.values()) connection.sweep(this.settings);
  }

  drain(): void {
    for (const connection of this.all.values()) connection.drain();
  }

  private createServer(): Http2Server {
    const { maxStreams, maxHeaderBytes } = this.settings;
    const server = (require('node:http2') as typeof import('node:http2')).createServer({
      settings: {
        maxConcurrentStreams: maxStreams,
        maxHeaderListSize: maxHeaderBytes,
        initialWindowSize: STREAM_WINDOW,
      },
      // Browsers send each cookie as a field, so only the size should limit them.
      maxHeaderListPairs: Math.ceil(maxHeaderBytes / FIELD_OVERHEAD),
      maxSessionMemory: SESSION_MEGABYTES,
      maxSendHeaderBlockLength: MAX_REPLY_HEADER_BYTES,
    });
    server.addListener('request' as string, this.tracked(this.onRequest));
    server.addListener('checkContinue' as string, this.tracked(this.onCheckContinue));
    return server;
  }

  private tracked(handler: Handler): Handler {
    return (req, res) => {
      adoptHttp2(req, res);
      const stream = streamOf(req)!;
      if (stream.session) this.all.get(stream.session)?.serving(stream, req, res);
      // Node applies the cap only once the client has acknowledged it.
      if (headerListSize(req.rawHeaders) + req.url!.length <= this.settings.maxHeaderBytes) handler(req, res);
      else res.writeHead(431).end();
    };
  }
}

function headerListSize(rawHeaders: readonly string[]): number {
  let size = 0;
  for (const text of rawHeaders) size += text.length + FIELD_OVERHEAD / 2;
  return size;
}
