import type { ClientHttp2Stream, IncomingHttpHeaders, IncomingHttpStatusHeader } from 'node:http2';
import { addAbortSignal } from 'node:stream';
import { asError } from '../../../core/http/errors.js';
import { isGrpc } from '../../../core/http/grpc.js';
import { appendHeader, HOP_BY_HOP, type HeaderMap } from '../../../core/http/headers.js';
import { StreamReset } from '../../../core/http/stream-reset.js';
import { relayedTrailers } from '../../../core/http/trailers.js';
import { Upload, type UploadSink } from '../../../core/http/upload.js';
import { watchForEndStream } from '../../../core/node-internals/http2-end-stream.js';
import { Call } from '../call.js';
import type { CallListener, UpstreamRequest } from '../types.js';
import type { Session } from './session.js';

type ResponseHeaders = IncomingHttpHeaders & IncomingHttpStatusHeader;

/** The flag of a HEADERS frame (RFC 9113, section 6.2). */
const END_STREAM = 1;
/** Resets a stream with CANCEL. `close()` would first end a cut upload in good order. */
const CANCELLED = AbortSignal.abort();

/** One request on a stream of an HTTP/2 session. */
export class Http2Call extends Call implements UploadSink {
  private stream: ClientHttp2Stream | undefined = undefined;
  private sawEndStream: (() => boolean) | undefined = undefined;
  private replyTrailers: HeaderMap | undefined = undefined;
  private readonly reused: boolean;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly session: Session,
  ) {
    super(request, listener, request.mayIdle ? 0 : session.settings.idleTimeout);
    this.reused = session.used;
  }

  start(): void {
    const { body, trailers } = this.request;
    const endStream = body === null || body.length === 0;
    let stream: ClientHttp2Stream;
    let waitForTrailers: boolean;
    try {
      const headers = requestHeaders(this.request);
      // Waiting costs a frame, and a gRPC request has no trailers.
      waitForTrailers = !endStream && body instanceof Upload && !isGrpc(headers);
      stream = this.stream = this.session.open(headers, { endStream, waitForTrailers });
    } catch (error) {
      return this.onFailure('invalid', asError(error));
    }
    this.onSending();
    this.listen(stream);
    if (waitForTrailers) stream.on('wantTrailers', () => stream.sendTrailers(trailers?.() ?? {}));
    if (endStream) this.onRequestSent();
    else if (!(body instanceof Upload)) stream.end(body, () => this.onWritten());
    else body.feed(this);
  }

  onUploadData(chunk: Buffer, resume: () => void): boolean {
    const stream = this.stream!;
    if (!stream.writable) return false;
    if (stream.write(chunk)) return true;
    stream.once('drain', resume);
    return false;
  }

  onUploadEnd(): void {
    if (this.stream!.writable) this.stream!.end(() => this.onWritten());
  }

  onUploadFailed(error: Error): void {
    this.request.context.run(() => this.onFailure('connection', error));
  }

  protected release(complete: boolean): void {
    const { stream } = this;
    if (!stream) return;
    if (!complete && !stream.destroyed) addAbortSignal(CANCELLED, stream);
    this.session.finished(complete || this.sawEndStream!());
  }

  protected resumeReading(): void {
    this.stream!.resume();
  }

  private listen(stream: ClientHttp2Stream): void {
    const { context } = this.request;
    this.sawEndStream = watchForEndStream(stream);
    const onOver = (error?: Error): void => {
      if (this.state !== 'ended') context.runInAsyncScope(this.onOver, this, error);
    };
    stream
      .on('headers', (headers: ResponseHeaders) =>
        context.run(() => this.onInterimReply(headers[':status']!, replyHeaders(headers))),
      )
      .on('response', (headers, flags) => context.runInAsyncScope(this.onResponse, this, headers, flags))
      .on('trailers', (fields: IncomingHttpHeaders) => (this.replyTrailers = relayedTrailers(fields)))
      .on('end', onOver)
      .on('error', onOver)
      .on('close', onOver);
  }

  private onWritten(): void {
    this.request.context.runInAsyncScope(this.onRequestSent, this);
  }

  private onResponse(received: ResponseHeaders, flags: number): void {
    const headers = replyHeaders(received);
    const grpc = isGrpc(headers);
    // With a length, an HTTP/1.1 client could not be sent the trailers. Node still checks the body against it.
    if (grpc || (received.trailer !== undefined && this.request.method !== 'HEAD'))
      delete headers['content-length'];
    this.onReplyHead(
      { status: received[':status']!, headers, body: null },
      grpc && (flags & END_STREAM) !== 0,
    );
    // Listen for data only now: Node defers `response` by a tick, and may emit `data` ahead of it.
    this.stream!.on('data', (chunk: Buffer) => {
      this.request.context.runInAsyncScope(this.onReplyData, this, chunk);
      if (this.paused) this.stream!.pause();
    });
  }

  private onOver(error: Error | undefined): void {
    const stream = this.stream!;
    const whole = this.sawEndStream!();
    if (whole) this.endReply(stream);
    if (!whole || stream.closed || stream.destroyed) this.onBroken(stream, error);
  }

  /** A stream that Node has destroyed with its session still holds what had arrived. */
  private endReply(stream: ClientHttp2Stream): void {
    if (this.state !== 'receiving') return;
    if (stream.readableLength > 0) {
      const rest = stream.removeAllListeners('data').read(stream.readableLength) as Buffer | null;
      if (rest) this.onReplyData(rest);
    }
    this.onReplyEnd(this.replyTrailers);
  }

  private onBroken(stream: ClientHttp2Stream, error: Error | undefined): void {
    if (this.state === 'ended') return;
    // Node also gives a code to the streams of a connection that is lost, and that is not the target's word.
    const cause = this.session.alive
      ? new StreamReset(stream.rstCode, error)
      : (error ?? new Error('The target closed the connection'));
    if (this.session.leftUnprocessed(stream)) this.onUnprocessed(cause);
    else this.onFailure(this.reused && this.session.lost ? 'stale' : 'connection', cause);
  }
}

function requestHeaders({ method, path, headers, body }: UpstreamRequest): HeaderMap {
  const all: HeaderMap = { ':method': method, ':path': path };
  for (let index = 0; index < headers.length; index += 2) {
    appendHeader(all, headers[index] === 'host' ? ':authority' : headers[index]!, headers[index + 1]!);
  }
  if (body?.length !== undefined) all['content-length'] = String(body.length);
  return all;
}

function replyHeaders(received: IncomingHttpHeaders): HeaderMap {
  const headers: HeaderMap = {};
  for (const name in received)
    if (name !== ':status' && name !== '__proto__' && !HOP_BY_HOP.has(name)) headers[name] = received[name]!;
  return headers;
}
