import type { ClientRequest, IncomingMessage, InformationEvent, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { asError, GatewayError } from '../../../core/http/errors.js';
import { spellingsOf, type Spellings } from '../../../core/http/spelling.js';
import { relayedTrailers } from '../../../core/http/trailers.js';
import { Upload } from '../../../core/http/upload.js';
import { isReset } from '../../../core/node-internals/write-resets.js';
import { Call } from '../call.js';
import type { ConnectionPool } from '../http1/pool.js';
import type { ReplyHead } from '../http1/reply-head.js';
import { isSafeToReuse, wantsKeepAlive } from '../http1/reuse.js';
import { protocolError } from '../types.js';
import type { CallListener, FailureKind, UpstreamRequest } from '../types.js';
import { frame, streamBody } from './body.js';
import { Lease, type LeaseHolder } from './lease.js';
import type { HttpProxySettings } from './options.js';
import { applyChanges, headOf } from './reply-head.js';
import { RequestView } from './request-view.js';

/** What a call needs of its origin. */
export interface CallOrigin {
  readonly pool: ConnectionPool;
  readonly on: HttpProxySettings['on'];
  web(view: RequestView<HttpProxyCall>, onError: (error: Error) => void): void;
}

/** One `web()` call. Its socket is a lease on the pool, unless a user's agent or a mock supplies one. */
export class HttpProxyCall extends Call implements LeaseHolder {
  private readonly spellings: Spellings;
  private proxyReq: ClientRequest | undefined = undefined;
  private proxyRes: IncomingMessage | undefined = undefined;
  private lease: Lease | undefined = undefined;
  private written = false;
  private reusable = false;
  /** Whether a listener wrote the body, whose length nobody has checked. */
  private rewritten = false;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    idleTimeout: number,
    private readonly origin: CallOrigin,
  ) {
    super(request, listener, idleTimeout);
    this.spellings = spellingsOf(request.rawHeaders);
  }

  get wantsPause(): boolean {
    return this.paused;
  }

  start(): void {
    const { request } = this;
    try {
      const view = new RequestView<HttpProxyCall>(this, request, this.spellings, wantsKeepAlive(request));
      this.origin.web(view, (error) => this.onError(error));
    } catch (error) {
      return this.onFailure('invalid', asError(error));
    }
    this.lease?.borrow();
  }

  usePool(proxyReq: ClientRequest): void {
    this.lease = new Lease(this, this.origin.pool, proxyReq);
  }

  onRequest(proxyReq: ClientRequest): void {
    const { request } = this;
    this.proxyReq = proxyReq;
    // http-proxy-3 joins the path to "/", which merges leading slashes.
    proxyReq.path = request.path;
    frame(proxyReq, request, this.spellings);
    // Another agent would give a signed-in connection to the next client.
    // A mock's agent keeps none, and ends a reply without a length only if it was asked to close.
    const singleUse = !this.lease && (request.login !== undefined || !proxyReq.shouldKeepAlive);
    if (singleUse && request.upgrade === undefined) proxyReq.setHeader('Connection', 'close');
    proxyReq.on('socket', (socket) => request.context.run(() => this.onSocket(socket)));
    proxyReq.on('information', (interim) => request.context.run(() => this.onInformation(interim)));
    proxyReq.on('upgrade', (proxyRes, socket, first) =>
      request.context.run(() => this.onUpgrade(proxyRes, socket, first)),
    );
  }

  onProxyReq(proxyReq: ClientRequest, options: object, socket: Socket): void {
    const { client, context } = this.request;
    if (!client || this.state === 'ended') return;
    context.run(() => {
      // The `proxyReq` listener may write to the socket, so the request counts as sent from here.
      if (!socket.connecting) this.onSending();
      this.guard(() => this.origin.on!.proxyReq!(proxyReq, client.req, this.res, options, socket));
      this.rewritten = proxyReq.headersSent;
      if (!this.rewritten) frame(proxyReq, this.request, this.spellings);
    });
  }

  onResponse(proxyRes: IncomingMessage): void {
    const { context } = this.request;
    this.proxyRes = proxyRes;
    proxyRes.on('error', (error) => this.fail('connection', error));
    proxyRes.on('end', () => context.run(() => this.onReplyEnd(relayedTrailers(proxyRes.trailers ?? {}))));
    proxyRes.on('data', (chunk: Buffer | string) => context.runInAsyncScope(this.onData, this, chunk));
    context.run(() => this.onHead(proxyRes));
  }

  onWaiting(queued: boolean): void {
    if (queued) this.onQueued();
    else this.onConnecting();
  }

  onHalfClosed(): boolean {
    if (this.written || this.proxyRes?.readableLength) return true;
    this.onReplyEnd(relayedTrailers(this.lease?.replyParser.trailers ?? {}));
    return false;
  }

  fail(kind: FailureKind, cause: Error): void {
    this.request.context.run(() => this.onFailure(kind, cause));
  }

  protected release(complete: boolean): void {
    if (!complete) this.proxyReq?.destroy();
    this.lease?.release(complete && this.reusable);
  }

  protected resumeReading(): void {
    if (this.lease) this.lease._read();
    else this.proxyRes!.resume();
  }

  private get res(): ServerResponse {
    return this.request.client?.res as ServerResponse;
  }

  private onSocket(socket: Socket): void {
    if (this.state === 'ended') return;
    if (!socket.connecting) this.onConnected();
    else socket.once('connect', () => this.request.context.run(() => this.onConnected()));
    try {
      this.write(this.proxyReq!);
    } catch (error) {
      this.onFailure('invalid', asError(error));
    }
  }

  private onConnected(): void {
    this.onSending();
    if (this.written) this.onRequestSent();
  }

  private write(proxyReq: ClientRequest): void {
    const { body, context } = this.request;
    if (proxyReq.destroyed) return;
    if (this.rewritten || !(body instanceof Upload ? !body.empty : body?.length)) {
      proxyReq.end();
      return this.onWritten();
    }
    proxyReq.on('finish', () => context.run(() => this.onWritten()));
    if (!(body instanceof Upload)) return void proxyReq.end(body);
    streamBody(proxyReq, body, this.request, (kind, error) => this.fail(kind, error));
  }

  private onWritten(): void {
    this.written = true;
    this.onRequestSent();
  }

  private onError(error: Error): void {
    const stale = this.proxyReq?.reusedSocket && !this.proxyRes && isReset(error);
    this.fail(stale ? 'stale' : 'connection', error);
  }

  /** Nothing if the call has failed. */
  private readHead(proxyRes: IncomingMessage): ReplyHead | undefined {
    // A mock need not say that it has connected.
    if (!this.sent) this.onConnected();
    try {
      if (this.state !== 'ended') return this.lease?.replyParser.head ?? headOf(proxyRes);
    } catch (error) {
      this.onFailure('connection', asError(error));
    }
    return undefined;
  }

  private onInformation(interim: InformationEvent): void {
    try {
      this.onInterimReply(interim.statusCode, headOf(interim).headers);
    } catch (error) {
      this.onFailure('connection', asError(error));
    }
  }

  private onHead(proxyRes: IncomingMessage): void {
    const { request, lease } = this;
    const head = this.readHead(proxyRes);
    if (!head) return;
    if (head.status === 101) return this.refuseSwitch();
    this.reusable =
      !this.rewritten && !(request.login && !lease) && isSafeToReuse(request, head, this.state === 'sending');
    if (lease || !this.reusable) {
      const proxyReq = this.proxyReq!;
      proxyReq.shouldKeepAlive = false;
      // Node would end the socket with the reply. A lease ends with the call, which may have more to upload.
      if (lease) proxyRes.prependListener('end', () => (proxyReq.shouldKeepAlive = true));
    }
    const { headers, spellings } = head;
    let { status, reason } = head;
    const listener = this.origin.on?.proxyRes;
    if (listener && request.client) {
      const { req } = request.client;
      applyChanges(proxyRes, headers, () => this.guard(() => listener(proxyRes, req, this.res)));
      if (proxyRes.statusCode !== status) [status, reason] = [proxyRes.statusCode!, undefined];
    }
    this.onReplyHead({ status, reason, headers, spellings, body: null });
  }

  private onData(chunk: Buffer | string): void {
    const proxyRes = this.proxyRes!;
    // A listener may have called `setEncoding`.
    this.onReplyData(typeof chunk === 'string' ? Buffer.from(chunk, proxyRes.readableEncoding!) : chunk);
    if (this.paused && !this.lease) proxyRes.pause();
  }

  private onUpgrade(proxyRes: IncomingMessage, socket: Socket, first: Buffer): void {
    const head = this.readHead(proxyRes);
    const tunnel = this.lease?.tunnel ?? socket.on('error', () => {});
    if (head?.status !== 101 || !head.upgrade || this.request.upgrade === undefined) {
      tunnel.destroy();
      return this.refuseSwitch();
    }
    // Node writes no more of a request after a 101, so a lease holds that back until the body has gone.
    if (!this.proxyReq!.writableEnded) {
      tunnel.destroy();
      return this.onFailure('connection', protocolError('The target switched protocols during the upload'));
    }
    this.onWritten();
    if (first.length > 0) tunnel.unshift(first);
    const { status, headers, spellings } = head;
    headers.connection = 'Upgrade';
    headers.upgrade = head.upgrade;
    this.onTunnel({ status, headers, spellings, body: null, tunnel });
  }

  private refuseSwitch(): void {
    this.onFailure('connection', protocolError('The reply has the status 101, but no upgrade was agreed'));
  }

  /** A listener's failure is no fault of the target's, and ends the request with a 500. */
  private guard(listen: () => unknown): void {
    const fail = (cause: unknown): void => {
      const error = new GatewayError('hook_failed', { cause });
      if (this.state === 'receiving') this.cut(error);
      else this.onFailure('refused', error);
    };
    try {
      const result = listen();
      if (result instanceof Promise) result.catch(fail);
    } catch (error) {
      fail(error);
    }
  }
}
