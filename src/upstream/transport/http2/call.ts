import type {
  ClientHttp2Stream,
  IncomingHttpHeaders,
  IncomingHttpStatusHeader,
  OutgoingHttpHeaders,
} from 'node:http2';
import { asError } from '../../../core/http/errors.js';
import { appendHeader, HOP_BY_HOP, type HeaderMap } from '../../../core/http/headers.js';
import { isGrpc } from '../../../core/http/grpc.js';
import { relayedTrailers } from '../../../core/http/trailers.js';
import { Upload } from '../../../core/http/upload.js';
import { Call } from '../call.js';
import type { CallListener, UpstreamRequest } from '../types.js';
import { watchForEndStream } from '../../../core/node-internals/http2-end-stream.js';
import type { Session } from './session.js';

/** One request on a stream of an HTTP/2 session. */
export class Http2Call extends Call {
  private stream: ClientHttp2Stream | undefined;
  /** close() would end a cut upload in good order before resetting it; a signal only resets. */
  private readonly reset = new AbortController();
  private received: HeaderMap | undefined = undefined;
  private readonly reused: boolean;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly session: Session,
  ) {
    super(request, listener, session.settings.idleTimeout);
    this.reused = session.used;
  }

  start(): void {
    const { body } = this.request;
    const endStream = body === null || body.length === 0;
    try {
      this.stream = this.session.open(requestHeaders(this.request), { endStream, signal: this.reset.signal });
    } catch (error) {
      return this.onFailure('invalid', asError(error));
    }
    this.onSending();
    this.listen(this.stream);
    if (endStream) this.onRequestSent();
    else this.writeBody(this.stream, body).catch((error) => this.onFailure('connection', asError(error)));
  }

  protected release(complete: boolean): void {
    if (!this.stream) return;
    if (!complete) this.reset.abort();
    this.session.finished(complete);
  }

  protected resumeReading(): void {
    this.stream!.resume();
  }

  private listen(stream: ClientHttp2Stream): void {
    const { context } = this.request;
    const sawEndStream = watchForEndStream(stream);
    const onData = (chunk: Buffer): void => {
      context.run(() => this.onReplyData(chunk));
      if (this.paused) stream.pause();
    };
    const onOver = (error?: Error): void =>
      context.run(() => {
        if (sawEndStream()) this.endReply(stream.off('data', onData));
        if (!sawEndStream() || stream.closed || stream.destroyed) this.onBroken(stream, error);
      });
    const onResponse = (headers: IncomingHttpHeaders & IncomingHttpStatusHeader, flags: number): void => {
      context.run(() =>
        this.onReplyHead(
          { status: headers[':status']!, headers: replyHeaders(headers), body: null },
          (flags & 1) !== 0 && isGrpc(headers),
        ),
      );
      // Listen for data only now: Node defers `response` by a tick, and may emit `data` ahead of it.
      stream.on('data', onData);
    };
    stream.on('trailers', (fields: IncomingHttpHeaders) => (this.received = relayedTrailers(fields)));
    stream.on('response', onResponse).on('end', onOver).on('error', onOver).on('close', onOver);
  }

  /** A stream that Node has destroyed with its session still holds what had arrived. */
  private endReply(stream: ClientHttp2Stream): void {
    if (this.state !== 'receiving') return;
    const rest = stream.readableLength > 0 ? (stream.read(stream.readableLength) as Buffer | null) : null;
    if (rest) this.onReplyData(rest);
    this.onReplyEnd(this.received);
  }

  private onBroken(stream: ClientHttp2Stream, error: Error | undefined): void {
    if (this.state === 'ended') return;
    const cause = error ?? new Error(`The stream was reset with code ${stream.rstCode}`);
    if (this.session.leftUnprocessed(stream)) this.onUnprocessed(cause);
    else this.onFailure(this.reused && this.session.lost ? 'stale' : 'connection', cause);
  }

  private async writeBody(stream: ClientHttp2Stream, body: Buffer | Upload): Promise<void> {
    for await (const chunk of body instanceof Upload ? body.read() : [body]) {
      if (!stream.writable) return;
      if (!stream.write(chunk)) await new Promise((drained) => stream.once('drain', drained));
    }
    stream.end(() => this.request.context.run(() => this.onRequestSent()));
  }
}

function requestHeaders({ method, path, headers, body }: UpstreamRequest): OutgoingHttpHeaders {
  const all: HeaderMap = { ':method': method, ':path': path };
  for (let index = 0; index < headers.length; index += 2) {
    appendHeader(all, headers[index] === 'host' ? ':authority' : headers[index]!, headers[index + 1]!);
  }
  if (body?.length !== undefined) all['content-length'] = String(body.length);
  return all;
}

function replyHeaders(received: IncomingHttpHeaders): HeaderMap {
  const kept = Object.entries(received).filter(([name]) => !name.startsWith(':') && !HOP_BY_HOP.has(name));
  return Object.fromEntries(kept) as HeaderMap;
}
