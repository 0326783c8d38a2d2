// The end of the pipeline that knows ServerResponse.
import { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import { NO_BYTES } from './no-bytes.js';
import { asGatewayError } from './errors.js';
import { asGrpcReply } from './grpc-status.js';
import { isGrpc } from './grpc.js';
import { HOP_BY_HOP, type HeaderMap } from './headers.js';
import { isStream, type BodySink, type BodyStream, type Reply } from './reply.js';
import { hasBody } from './request-body.js';
import { endWith } from './small-body.js';
import { respell, spelledList } from './spelling.js';
import { resetCodeOf } from './stream-reset.js';
import { expectWholeBody } from '../node-internals/http2-compat.js';
import { clientExpectsBody, replaceClose } from '../node-internals/response.js';

/** How long a client that has its answer may go on sending, on a connection that is to be closed. */
const LINGER = 5000;

export interface WriteListener {
  /** Runs the task once no target wants the rest of the request's body. */
  afterUpload(task: () => void): void;
  /** The body failed after the client had been sent its start. */
  onBroken(error: Error): void;
}

export function writeReply(res: ServerResponse, reply: Reply, listener?: WriteListener): void {
  if (res.req.httpVersionMajor === 2 && isGrpc(res.req.headers)) reply = asGrpcReply(reply);
  const { body } = reply;
  if (body === null && res.req.httpVersionMajor === 2) return writeOnlyHead(res, reply);
  const whole = isStream(body) ? body.whole() : body;
  if (whole) expectWholeBody(res);
  writeHead(res, reply);
  if (!res.req.complete && res.req.httpVersionMajor !== 2) lingerOnClose(res, listener);
  if (whole) endWith(res, whole);
  else if (!isStream(body)) res.end();
  else new ResponseSink(res, body, listener, flusherOf(res, reply)).start();
}

/** `compression()` holds bytes back until `res.flush()`. A body of unknown length may be live, as events are. */
function flusherOf(res: ServerResponse & { flush?: unknown }, { headers }: Reply): (() => void) | undefined {
  const { flush } = res;
  if (typeof flush !== 'function' || headers['content-length'] !== undefined) return undefined;
  return () => void flush.call(res);
}

/** One frame with END_STREAM, as gRPC's trailers-only reply must be. After `writeHead`, the end would be a second. */
function writeOnlyHead(res: ServerResponse, { status, headers }: Reply): void {
  keepEarlier(res, headers, 'set-cookie');
  keepEarlier(res, headers, 'vary');
  res.removeHeader('content-length');
  if (res.req.method !== 'HEAD' && status !== 304) delete headers['content-length'];
  for (const name in headers) if (!HOP_BY_HOP.has(name)) res.setHeader(name, headers[name]!);
  res.statusCode = status;
  res.end();
}

function writeHead(res: ServerResponse, { status, reason, headers, spellings, body }: Reply): void {
  keepEarlier(res, headers, 'set-cookie');
  keepEarlier(res, headers, 'vary');
  // Middleware, or an `error` listener that gave up, set it for some other body.
  if (res.hasHeader('content-length')) res.removeHeader('content-length');
  // If a hook or middleware turned the request into a HEAD, the client must not wait for the body that was announced.
  if (body === null && status >= 200 && status !== 204 && status !== 304 && clientExpectsBody(res))
    headers['content-length'] = '0';
  if (headers['content-disposition'] !== undefined && headers['content-length'] !== undefined) {
    // Node decodes this header's bytes as UTF-8 if it has seen the length first.
    const length = headers['content-length'];
    delete headers['content-length'];
    headers['content-length'] = length;
  }
  // A list is quicker to make, but middleware that wraps `writeHead` may not know that form.
  const spelled =
    res.writeHead === ServerResponse.prototype.writeHead
      ? spelledList(headers, spellings)
      : respell(headers, spellings);
  if (reason === undefined) res.writeHead(status, spelled);
  else res.writeHead(status, reason, spelled);
}

/**
 * Node closes a connection that is not kept alive as soon as the response is written. With an upload unread that
 * is a reset, and the client loses the answer that tells it why. This closes in the two steps of RFC 9112, 9.6.
 */
function lingerOnClose({ req, socket }: ServerResponse, listener: WriteListener | undefined): void {
  if (!socket || !hasBody(req.headers)) return;
  replaceClose(socket, (closeAsUsual) => {
    if (req.complete) return closeAsUsual();
    const linger = (): unknown => setTimeout(() => socket.destroy(), LINGER).unref();
    socket.end(() => (listener ? listener.afterUpload(linger) : linger()));
  });
}

/** `writeHead` replaces what middleware has set, but these headers add up. */
function keepEarlier(res: ServerResponse, headers: HeaderMap, name: 'set-cookie' | 'vary'): void {
  const value = headers[name];
  if (value === undefined) return;
  const earlier = res.getHeader(name);
  if (earlier === undefined) return;
  const lines = [earlier, value].flat().map(String);
  headers[name] =
    name === 'vary' ? [...new Set(lines.flatMap((line) => line.split(/\s*,\s*/)))].join(', ') : lines;
}

class ResponseSink implements BodySink {
  private started = false;

  constructor(
    private readonly res: ServerResponse,
    private readonly body: BodyStream,
    private readonly listener: WriteListener | undefined,
    private readonly flush: (() => void) | undefined,
  ) {}

  start(): void {
    const { res, body } = this;
    res.on('drain', () => body.resume());
    res.on('close', () => body.cancel());
    body.pipe(this);
    // Sends the headers of a stream that starts silent. flushHeaders() would encode their bytes a second time.
    if (this.started) return;
    // A compressor would pass nothing on for no bytes.
    if (this.flush && res instanceof ServerResponse)
      ServerResponse.prototype.write.call(res, NO_BYTES, 'latin1');
    else res.write(NO_BYTES);
  }

  data(chunk: Buffer): boolean {
    this.started = true;
    // Middleware such as a time-out may have ended the response; a write after that raises an error event.
    try {
      if (this.res.writableEnded) return false;
      const more = this.res.write(chunk);
      this.flush?.();
      return more;
    } catch (cause) {
      this.onThrow(cause);
      return false;
    }
  }

  end(trailers?: HeaderMap): void {
    this.started = true;
    try {
      // Node leaves them out where the client's framing has no place for them.
      if (trailers) this.res.addTrailers(trailers);
      this.res.end();
    } catch (cause) {
      this.onThrow(cause);
    }
  }

  error(error: Error): void {
    this.started = true;
    // First, so that no listener can end the response as if it were whole.
    if (this.res.req.httpVersionMajor === 2)
      (this.res as unknown as Http2ServerResponse).stream.close(resetCodeOf(error));
    else destroyResponse(this.res);
    this.listener?.onBroken(error);
  }

  /** Middleware may have wrapped `write` and `end`. Its fault is not the target's. */
  private onThrow(cause: unknown): void {
    this.body.cancel();
    this.error(asGatewayError(cause));
  }
}

export function destroyResponse(res: ServerResponse): void {
  // An HTTP/1.0 client takes an orderly close for the end of the body. Only a reset tells it otherwise.
  if (res.req.httpVersion === '1.0') {
    try {
      res.socket?.resetAndDestroy();
    } catch {
      // TLS and Unix sockets cannot be reset.
    }
  }
  res.destroy();
}

/** For a response that the gateway is not streaming itself. Node resets the socket's clock for the next request. */
export function destroyWhenSilent(res: ServerResponse, limit: number): void {
  if (limit > 0 && !res.writableEnded && !res.destroyed) res.setTimeout(limit, () => destroyResponse(res));
}
