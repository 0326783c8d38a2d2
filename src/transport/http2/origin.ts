// HTTP/2 on Node's own client, for a target that offers it. Any other is spoken to in HTTP/1.1.
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { now } from '../../time/alarm.js';
import type { Http1Origin } from '../http1/origin.js';
import {
  TransportError,
  type CallListener,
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

  constructor(private readonly http1: Http1Origin) {}

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    const call = this.sendNow(request, listener);
    if (call) return call;
    const waiting = new WaitingCall(request, listener, () => this.leave(waiting));
    this.waiting.add(waiting);
    this.connecting ??= this.connect();
    return waiting;
  }

  drain(): void {
    this.draining = true;
    this.http1.drain();
    for (const session of this.sessions) session.retire();
  }

  private sendNow(request: UpstreamRequest, listener: CallListener): PendingCall | undefined {
    if (request.upgrade !== undefined || now() < this.http1Until) return this.http1.send(request, listener);
    for (const session of this.sessions) {
      if (!session.hasRoom) continue;
      const call = new Http2Call(request, listener, session);
      call.start();
      return call;
    }
    return undefined;
  }

  private leave(call: WaitingCall): void {
    if (!this.waiting.delete(call) || this.waiting.size > 0) return;
    this.connecting?.destroy();
    this.connecting = undefined;
  }

  private connect(): Socket {
    const { address, connector } = this.http1;
    const settle = (error?: Error): unknown => this.connecting === socket && this.onConnected(error);
    const socket = connector.connect(address, ['h2', 'http/1.1'], (error) => {
      if (error) return settle(error);
      if ((socket as TLSSocket).alpnProtocol !== 'h2') {
        this.http1Until = now() + ASK_AGAIN_AFTER;
        socket.destroy();
        return settle();
      }
      const session = new Session(address.origin, socket, connector.settings);
      session.whenReady((failure) => {
        if (!failure) this.sessions.add(session);
        settle(failure);
      });
      session.whenClosed(() => this.sessions.delete(session));
    });
    return socket;
  }

  private onConnected(error: Error | undefined): void {
    this.connecting = undefined;
    for (const call of [...this.waiting]) {
      if (!this.waiting.has(call)) continue;
      if (error) call.listener.onFailure(new TransportError('connection', false, error));
      else call.started = this.sendNow(call.request, call.listener);
      if (error || call.started) this.waiting.delete(call);
    }
    if (this.waiting.size > 0) this.connecting ??= this.connect();
    if (this.draining) this.drain();
  }
}

class WaitingCall implements PendingCall {
  started: PendingCall | undefined;

  constructor(
    readonly request: UpstreamRequest,
    readonly listener: CallListener,
    private readonly leave: () => void,
  ) {}

  get sent(): boolean {
    return this.started?.sent ?? false;
  }

  cancel(): void {
    if (this.started) this.started.cancel();
    else this.leave();
  }
}
