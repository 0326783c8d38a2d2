// HTTP/2 on Node's own client, for a target that offers it. Any other is spoken to in HTTP/1.1, unless `http2` is 'always'.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { now } from '../../../core/time/alarm.js';
import type { Http1Origin } from '../http1/origin.js';
import {
  MAX_QUEUED,
  TransportError,
  type CallListener,
  type FailureKind,
  type Origin,
  type PendingCall,
  type UpstreamRequest,
} from '../types.js';
import { Http2Call } from './call.js';
import { Session } from './session.js';

/** How long a target's choice of HTTP/1.1 is taken to hold. */
const ASK_AGAIN_AFTER = 300_000;

export class Http2Origin implements Origin {
  private readonly sessions = new Set<Session>();
  private readonly waiting = new Set<WaitingCall>();
  private connecting: Socket | undefined;
  private http1Until = 0;
  private draining = false;
  /**
   * The most requests that the target has taken before ending a session, as nginx does at `keepalive_requests`.
   * A restart ends sessions sooner, and so does not lower it.
   */
  private sessionQuota = 0;

  constructor(private readonly http1: Http1Origin) {}

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    // NTLM and Negotiate do not work over HTTP/2.
    if (request.upgrade !== undefined || request.login) return this.http1.send(request, listener);
    const call = this.waiting.size === 0 && this.sendNow(request, listener);
    if (call) return call;
    const waiting = new WaitingCall(request, listener, this);
    if (this.waiting.size >= MAX_QUEUED) {
      waiting.fail('overloaded', new Error('Too many requests are waiting for a connection'));
    } else {
      this.waiting.add(waiting);
      this.connectIfNeeded();
    }
    return waiting;
  }

  /** Whether it has all the sessions that it may. */
  get full(): boolean {
    return this.sessions.size >= (this.http1.connector.settings.connections.max ?? Infinity);
  }

  leave(call: WaitingCall): void {
    if (!this.waiting.delete(call) || this.waiting.size > 0) return;
    this.connecting?.destroy();
    this.connecting = undefined;
  }

  drain(): void {
    this.draining = true;
    this.http1.drain();
    for (const session of this.sessions) session.retire();
  }

  private sendNow(request: UpstreamRequest, listener: CallListener): PendingCall | undefined {
    if (now() < this.http1Until) return this.http1.send(request, listener);
    for (const session of this.sessions) {
      session.checkAge();
      // A request is resent only once, so avoid a session that is about to reach the target's request limit.
      if (request.reuse === 'none' && session.opened >= (this.sessionQuota || Infinity)) session.retire();
      if (!session.hasRoom) continue;
      const call = new Http2Call(request, listener, session);
      call.start();
      return call;
    }
    return undefined;
  }

  private connectIfNeeded(): void {
    if (this.waiting.size > 0 && !this.full) this.connecting ??= this.connect();
  }

  private connect(): Socket {
    const { address, connector } = this.http1;
    const settle = (error?: Error): unknown => this.connecting === socket && this.onConnected(error);
    const always = connector.settings.http2 === 'always';
    const socket = connector.connect(address, always ? ['h2'] : ['h2', 'http/1.1'], (error) => {
      if (error) return settle(error);
      if (!always && (socket as TLSSocket).alpnProtocol !== 'h2') {
        this.http1Until = now() + ASK_AGAIN_AFTER;
        socket.destroy();
        return settle();
      }
      const session = new Session(
        `${address.secure ? 'https' : 'http'}://${address.host}`,
        socket,
        connector,
        () => this.serveWaiting(),
      );
      session.whenReady((failure) => {
        if (!failure) this.sessions.add(session);
        settle(failure);
      });
      session.whenUsedUp((streams) => (this.sessionQuota = Math.max(this.sessionQuota, streams)));
      session.whenClosed(() => this.sessions.delete(session) && this.serveWaiting());
    });
    return socket;
  }

  private onConnected(error: Error | undefined): void {
    this.connecting = undefined;
    if (error)
      for (const call of [...this.waiting]) if (this.waiting.delete(call)) call.fail('connection', error);
    this.serveWaiting();
    if (this.draining) this.drain();
  }

  private serveWaiting(): void {
    for (const call of this.waiting) {
      call.started = call.request.context.run(() => this.sendNow(call.request, call.listener));
      if (!call.started) break;
      this.waiting.delete(call);
    }
    this.connectIfNeeded();
  }
}

class WaitingCall implements PendingCall {
  started: PendingCall | undefined;

  constructor(
    readonly request: UpstreamRequest,
    readonly listener: CallListener,
    private readonly origin: Http2Origin,
  ) {}

  get sent(): boolean {
    return this.started?.sent ?? false;
  }

  get queued(): boolean {
    return this.started?.queued ?? this.origin.full;
  }

  cancel(): void {
    if (this.started) this.started.cancel();
    else this.origin.leave(this);
  }

  fail(kind: FailureKind, cause: Error): void {
    this.request.context.run(() => this.listener.onFailure(new TransportError(kind, false, cause)));
  }
}
