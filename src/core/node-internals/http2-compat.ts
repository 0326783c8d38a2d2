// Node's HTTP/2 request and response only resemble those of node:http. Most dangerously, they turn a cut body into a
// clean end, in both directions. This corrects a pair in place, so that middleware and hooks keep the same objects.
import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type {
  Http2ServerRequest,
  Http2Session,
  ServerHttp2Stream,
  ServerStreamResponseOptions,
} from 'node:http2';
import type { Socket } from 'node:net';
import { fitReplyHeaders, rawRequestHeaders, requestHeaders } from '../http/http2-headers.js';
import { push } from './http2-stuck-writes.js';

const STATE = Symbol('http2');
const WHOLE = Symbol('whole');

type Stream = ServerHttp2Stream & { [WHOLE]?: boolean; [STATE]?: StreamState };
type Request = Http2ServerRequest & { [STATE]: StreamState };
type Response = ServerResponse & { stream: ServerHttp2Stream; [STATE]: StreamState };
type Method = (...args: unknown[]) => unknown;

/** What is still asked of a connection after it has closed, by the access log for one. */
const ADDRESS_FIELDS = ['remoteAddress', 'remotePort', 'localAddress', 'localPort', 'encrypted'] as const;
type Address = Record<string | symbol, unknown>;
const addresses = new WeakMap<Http2Session, Address>();

class StreamState {
  readonly stream: ServerHttp2Stream;
  readonly address: Address;
  readonly nodeSocket: Socket;
  readonly writeHead: Method;
  readonly write: Method;
  headers: IncomingHttpHeaders;
  rawHeaders: string[];
  socket: Socket;
  /** The client has sent END_STREAM. */
  complete: boolean;
  /** Whether the gateway reset the stream, as opposed to the client. */
  resetHere = false;
  written = 0;

  constructor(req: Http2ServerRequest, res: ServerResponse) {
    const stream = (this.stream = req.stream);
    this.complete = stream.endAfterHeaders || (!stream.closed && stream.state.remoteClose === 1);
    this.headers = requestHeaders(req.headers, !stream.endAfterHeaders);
    this.rawHeaders = rawRequestHeaders(req.rawHeaders, this.headers.host);
    this.nodeSocket = req.socket;
    this.address = addressOf(stream.session, req.socket);
    this.socket = new Proxy<StreamState>(this, STREAM_SOCKET) as unknown as Socket;
    this.writeHead = Reflect.get(res, 'writeHead') as Method;
    this.write = Reflect.get(res, 'write') as Method;
  }

  /** Without an error Node would send NO_ERROR, which clients take for the end of the body. */
  reset(error?: Error): void {
    if (this.stream.destroyed) return;
    this.resetHere = !this.stream.closed;
    this.stream.destroy(error ?? new Error('The stream was cut'));
  }
}

function addressOf(session: Http2Session | undefined, socket: Socket): Address {
  let address = session && addresses.get(session);
  if (address) return address;
  address = Object.create(null) as Address;
  for (const field of ADDRESS_FIELDS) address[field] = Reflect.get(socket, field);
  if (session) addresses.set(session, address);
  return address;
}

/** `req.socket` stands for the one stream: what is tied to it, such as an NTLM sign-in, is not shared. */
const STREAM_SOCKET: ProxyHandler<StreamState> = {
  get(state, key): unknown {
    const { stream, address } = state;
    if (key === 'destroyed') return stream.destroyed || stream.closed;
    if (key in address) return address[key];
    if (key === 'destroy') return (error?: Error) => state.reset(error);
    if (key === 'off' || key === 'removeListener') return stream.off.bind(stream);
    if (key === 'setTimeout') return stream.setTimeout.bind(stream);
    return Reflect.get(state.nodeSocket, key);
  },
  set: (state, key, value) => Reflect.set(state.nodeSocket, key, value),
  has: (state, key) => key in state.nodeSocket,
  getPrototypeOf: (state) => Reflect.getPrototypeOf(state.nodeSocket),
};

const field = <Key extends 'headers' | 'rawHeaders' | 'socket'>(key: Key): PropertyDescriptor => ({
  configurable: true,
  get(this: Request) {
    return this[STATE][key];
  },
  set(this: Request, value: StreamState[Key]) {
    this[STATE][key] = value;
  },
});

const method = (value: unknown): PropertyDescriptor => ({ configurable: true, writable: true, value });

const REQUEST: PropertyDescriptorMap = {
  headers: field('headers'),
  rawHeaders: field('rawHeaders'),
  socket: field('socket'),
  complete: {
    configurable: true,
    // As in node:http, it means that the request holds all that is left of the body.
    get(this: Request) {
      return this[STATE].complete && this.stream.readableLength === 0;
    },
  },
};

const RESPONSE: PropertyDescriptorMap = {
  socket: field('socket'),
  destroyed: {
    configurable: true,
    get(this: Response) {
      return this.stream.destroyed || this.stream.closed;
    },
  },
  // HTTP/2 has no reason phrase, and Node prints a warning at any mention of one.
  statusMessage: method(''),
};

function writeHead(this: Response, status: number, second?: unknown, third?: unknown): unknown {
  return this[STATE].writeHead.call(this, status, typeof second === 'string' ? third : (second ?? third));
}

/** As in node:http, bytes for a reply that can have none (HEAD, 204, 304) are dropped. */
function write(this: Response, chunk: unknown, encoding?: unknown, done?: unknown): unknown {
  const { stream } = this;
  if (!stream.headersSent && !this.destroyed) this.writeHead(this.statusCode);
  if (stream.writable && !stream.closed) {
    const state = this[STATE];
    state.written++;
    return state.write.call(this, chunk, encoding, done);
  }
  const callback = done ?? encoding;
  if (typeof callback === 'function') process.nextTick(callback);
  return true;
}

function destroy(this: Response, error?: Error): ServerResponse {
  this[STATE].reset(error);
  return this;
}

function respond(
  this: Stream,
  headers: OutgoingHttpHeaders = {},
  options?: ServerStreamResponseOptions,
): void {
  fitReplyHeaders(headers);
  if (options && this[WHOLE] && headers['content-length'] !== undefined) options.waitForTrailers = false;
  (Object.getPrototypeOf(this) as ServerHttp2Stream).respond.call(this, headers, options);
}

function close(this: Stream, code?: number, done?: () => void): void {
  if (!this.closed) this[STATE]!.resetHere = true;
  (Object.getPrototypeOf(this) as ServerHttp2Stream).close.call(this, code, done);
}

/** The request's stream, if it came over HTTP/2 and has been through `adoptHttp2`. */
export const streamOf = (req: IncomingMessage): ServerHttp2Stream | undefined =>
  (req as Partial<Pick<Request, typeof STATE>>)[STATE]?.stream;

/** Says that the reply has no trailers. Node would wait a turn for some, and spend a frame on saying that there are none. */
export function expectWholeBody(res: ServerResponse): void {
  const stream: Stream | undefined = streamOf(res.req);
  if (stream) stream[WHOLE] = true;
}

export const wasResetHere = (req: IncomingMessage): boolean => (req as unknown as Request)[STATE].resetHere;

/** A number that changes when a write to the response is made or completed. */
export function sendProgress(req: IncomingMessage): number {
  const { written, stream } = (req as unknown as Request)[STATE];
  return written + stream.writableLength;
}

/** Every way in calls this first. It does nothing to HTTP/1.1, or to a pair that it has seen. */
export function adoptHttp2(request: IncomingMessage, response: ServerResponse): void {
  if (request.httpVersionMajor !== 2 || STATE in request || !('stream' in request)) return;
  const req = request as unknown as Request;
  const res = response as Response;
  const state = (req[STATE] = res[STATE] = new StreamState(req, res));
  const { stream } = state;
  Object.defineProperties(req, REQUEST);
  Object.defineProperties(res, RESPONSE);
  Object.assign(res, { writeHead, write, destroy, _hasBody: req.method !== 'HEAD' });
  Object.assign(stream, { [STATE]: state, respond, close, push });
  // Node holds back `close` for a HEAD until the response is ended, even if the client has left.
  if (req.method === 'HEAD') stream.once('close', () => res.end());
  if (!stream.endAfterHeaders) guardBody(req, state);
}

/** Only END_STREAM ends the body. It differs from a reset in that the stream is not yet closed at `push(null)`. */
function guardBody(req: Request, state: StreamState): void {
  const { stream } = state;
  const pushToStream = stream.push.bind(stream);
  stream.push = (chunk, encoding) => {
    if (chunk === null && !stream.closed) state.complete = true;
    return pushToStream(chunk, encoding);
  };
  const pushToRequest = req.push.bind(req);
  req.push = (chunk, encoding) => {
    if (chunk !== null || (state.complete && stream.readableEnded)) return pushToRequest(chunk, encoding);
    req.destroy(Object.assign(new Error('aborted'), { code: 'ECONNRESET' }));
    return false;
  };
  req._destroy = (error, done) => {
    if (!req.readableEnded) state.reset();
    done(req.listenerCount('error') > 0 ? error : null);
  };
}
