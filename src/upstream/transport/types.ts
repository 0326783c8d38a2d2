import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Load } from '../../brokers/broker.js';
import type { BrokerRequest } from '../../core/http/broker-request.js';
import type { ConnectionLogin } from '../../core/http/connection-login.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import type { RequestBody } from '../../core/http/request-body.js';
import type { AsyncContext } from '../../core/time/context.js';
import type { Scheduler } from '../../core/time/scheduler.js';

/** Requests that may wait for a connection to one target. */
export const MAX_QUEUED = 10_000;

export interface UpstreamRequest {
  method: string;
  /** With the query. */
  path: string;
  /** Set when `path` is a whole URL, for an outbound proxy. */
  absoluteForm?: boolean;
  /** Names in lower case and values, in turn. It has `host`, but no hop-by-hop header except `te`, and no length. */
  headers: string[];
  /** The headers as the client sent them, for the spelling of their names. */
  rawHeaders: readonly string[];
  /** An empty Buffer is announced with a length of 0, whatever the method. */
  body: RequestBody;
  /** Gives the fields to send after an upload, once it has ended. */
  trailers?: (() => HeaderMap | undefined) | undefined;
  /** For a broker, which takes a request without one for a health probe. */
  message?: BrokerRequest | undefined;
  /** For the listeners of `httpProxy`. A health probe has none. */
  client?: { readonly req: IncomingMessage; readonly res?: ServerResponse | undefined };
  upgrade: string | undefined;
  reuse: Reuse;
  /** Whether an HTTP/1.1 connection is to end with this request. */
  close: boolean;
  /** Whether the reply may be silent for longer than `idleTimeout`, as a gRPC stream may. Only HTTP/2 heeds it. */
  mayIdle?: boolean;
  /** Set when the connection must be this client's alone. */
  login: ConnectionLogin | undefined;
  /** When the caller stops waiting for the reply's head, by `now()`. A moving upload may put it off. */
  deadline: number;
  /** How long the body may stand still once the reply has ended. */
  timeout: number;
  /** The async context in which the listener is called. */
  context: AsyncContext;
  scheduler: Scheduler;
}

/** Which idle connection a request may take. */
export type Reuse =
  | 'none'
  /** One that the target is unlikely to be closing, since the request could not be sent again. */
  | 'safe'
  | 'any';

export type FailureKind =
  /** A connection could not be made, broke, or carried an invalid reply. */
  | 'connection'
  /** The target had already given up the connection that was reused. It says nothing of the target's health. */
  | 'stale'
  | 'timeout'
  /** Too many requests are waiting for a connection. */
  | 'overloaded'
  /** The request cannot be written as HTTP, which is no fault of the target's. */
  | 'invalid'
  /** The transport will not take this request, which is no fault of the target's. The cause is the error to answer with. */
  | 'refused'
  /** A broker is down, frozen, blocked or full. */
  | 'unavailable'
  /** Nobody listens on a broker. */
  | 'no_worker'
  /** Nobody listens for a name that the client chose. It says nothing of the target's health. */
  | 'no_route';

export class TransportError extends Error {
  override name = 'TransportError';
  /** The system's or the library's code, such as ECONNREFUSED. */
  readonly code: string | undefined;

  constructor(
    readonly kind: FailureKind,
    /** Whether the target may have received any of the request. */
    readonly sent: boolean,
    cause: Error,
  ) {
    super(cause.message || errorCode(cause), { cause });
    this.code = errorCode(cause);
  }
}

export const errorCode = (error: Error): string | undefined => (error as NodeJS.ErrnoException).code;

export const codedError = (code: string, message: string): Error =>
  Object.assign(new Error(message), { code });

export const timeoutError = (message: string): Error => codedError('ETIMEDOUT', message);

/** The message must not quote the reply, which may hold secrets and would end up in a log. */
export const protocolError = (message: string): Error => codedError('EPROTO', message);

export interface CallListener {
  /** A 1xx before the reply, other than 100 and 101. */
  onInterim?(status: number, headers: HeaderMap): void;
  onReply(reply: Reply): void;
  /** Instead of `onReply`. */
  onFailure(error: TransportError): void;
  /** Once after `onReply`, when both bodies, or the tunnel, are over. An `error` says that the target cut it short. */
  onEnd(error?: Error, trailers?: HeaderMap): void;
  /** What a probe has learnt of a broker. */
  onLoad?(load: Load): void;
}

export interface PendingCall {
  /** Whether the target may have received any of the request. */
  readonly sent: boolean;
  /** Whether it is waiting for one of `connections.max`, which is no fault of the target's. */
  readonly queued: boolean;
  /** Before the reply, the listener is not called again. */
  cancel(): void;
}

/** The connections to one target. */
export interface Origin {
  send(request: UpstreamRequest, listener: CallListener): PendingCall;
  /** Closes idle connections now, and busy ones as they finish. Requests can still be sent. */
  drain(): void;
}
