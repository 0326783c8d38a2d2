import type { ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { asError } from '../../http/errors.js';
import { appendHeader, HOP_BY_HOP, type HeaderMap } from '../../http/headers.js';
import { Upload } from '../../http/upload.js';
import { Call } from '../call.js';
import type { Session } from './session.js';
import type { CallListener, UpstreamRequest } from '../types.js';

// RFC 9113, section 7.
const REFUSED_STREAM = 7;
const CANCEL = 8;

/** One request on a stream of an HTTP/2 session. */
export class Http2Call extends Call {
  private stream: ClientHttp2Stream | undefined;
  private reused = false;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly session: Session,
  ) {
    super(request, listener, session.settings.idleTimeout);
  }

  start(): void {
    const { body } = this.request;
    const abort = new AbortController();
    this.reused = this.session.used;
    try {
      this.stream = this.session.open(requestHeaders(this.request), {
        endStream: !body,
        signal: abort.signal,
      });
    } catch (error) {
      return this.fail('invalid', asError(error));
    }
    // close() would end a cut upload in good order before resetting it; a signal only resets.
    this.reset = () => abort.abort();
    this.sent = true;
    this.stream
      .on('response', (headers) => this.answer(headers[':status']!, undefined, replyHeaders(headers)))
      .on('data', (chunk: Buffer) => this.receive(chunk) || this.stream!.pause())
      .on('end', () => (this.stream!.rstCode ? this.onBroken() : this.onEnd()))
      .on('error', (error: Error) => this.onBroken(error))
      .on('close', () => this.onBroken());
    if (body instanceof Upload) this.upload(body).catch((error) => this.fail('connection', asError(error)));
    else if (body) this.stream.end(body);
  }

  protected release(intact: boolean): void {
    if (!this.stream) return;
    if (!intact || !this.stream.writableEnded) this.reset();
    this.session.finished(intact);
  }

  protected resumeReading(): void {
    this.stream!.resume();
  }

  private reset = (): void => {};

  private onEnd(): void {
    if (this.state === 'waiting' || this.session.lost) this.onBroken();
    else this.complete();
  }

  private onBroken(error?: Error): void {
    if (this.state === 'over') return;
    const code = this.stream!.rstCode;
    // The target promises that it did nothing with a refused stream.
    if (code === REFUSED_STREAM) this.sent = false;
    const stale = code === REFUSED_STREAM || (this.reused && this.session.lost);
    this.fail(
      stale ? 'stale' : 'connection',
      error ?? new Error(`The stream was reset with code ${code ?? CANCEL}`),
    );
  }

  private async upload(body: Upload): Promise<void> {
    const stream = this.stream!;
    for await (const chunk of body.read()) {
      if (!stream.writable) return;
      if (!stream.write(chunk)) await new Promise((drained) => stream.once('drain', drained));
    }
    stream.end();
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
