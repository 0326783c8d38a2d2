// One request to one target, as a state machine. A protocol's call reports what happens on the wire, and this decides
// what the listener is told. Every `on...` method must be called in the request's async context.
import { GatewayError } from '../../core/http/errors.js';
import { isGrpc } from '../../core/http/grpc.js';
import type { HeaderMap } from '../../core/http/headers.js';
import type { Reply } from '../../core/http/reply.js';
import { Upload, type UploadReceiver } from '../../core/http/upload.js';
import { now, type Alarm, type AlarmOwner } from '../../core/time/alarm.js';
import {
  awaitsReply,
  CONNECTING,
  ENDED_SENT,
  ENDED_UNSENT,
  FINISHING_UPLOAD,
  QUEUED,
  SENDING,
  WAITING,
  wasSent,
  type CallState,
  type RequestProgress,
} from './call-state.js';
import { IncomingBody, type BodySource } from './incoming-body.js';
import {
  timeoutError,
  TransportError,
  type CallListener,
  type FailureKind,
  type PendingCall,
  type UpstreamRequest,
} from './types.js';

/** Interim replies that one call passes on. Later ones are dropped. */
const MAX_INTERIM = 8;

export type TunnelReply = Reply & Required<Pick<Reply, 'tunnel'>>;

export abstract class Call implements PendingCall, BodySource, UploadReceiver, AlarmOwner {
  private current: CallState = CONNECTING;
  private idleAlarm: Alarm | undefined = undefined;
  private activeAt = 0;
  private interims = 0;
  private trailers: HeaderMap | undefined = undefined;

  constructor(
    readonly request: UpstreamRequest,
    protected readonly listener: CallListener,
    private readonly idleTimeout: number,
  ) {}

  /** Gives the connection or stream back, once. It is `complete` if both the request and the reply were whole. */
  protected abstract release(complete: boolean): void;
  protected abstract resumeReading(): void;

  get sent(): boolean {
    return wasSent(this.current);
  }

  get queued(): boolean {
    return this.current === QUEUED;
  }

  cancel(): void {
    this.request.context.run(() => this.end(false));
  }

  onReading(): void {
    const state = this.current;
    if (state.name !== 'receiving') return;
    this.watchForSilence();
    if (!state.body.paused) this.resumeReading();
  }

  onUploadWithdrawn(): void {
    const state = this.current;
    if (state.name === 'finishing upload') this.cancel();
    else if (state.name === 'receiving') this.current = { ...state, request: 'unwanted' };
  }

  onAlarm(): void {
    const { upload, current: state } = this;
    const due = Math.max(this.activeAt, upload?.progressAt ?? 0) + this.silenceLimit;
    if (due > now()) return this.idleAlarm!.set(due);
    if (state.name !== 'receiving') {
      if (upload?.stalled) upload.destroy();
      return this.end(false);
    }
    const cause = timeoutError(`The body was silent for ${this.idleTimeout} ms`);
    this.end(false, new GatewayError('timeout', { cause }), !state.body.paused && !upload?.stalled);
  }

  protected get state(): CallState['name'] {
    return this.current.name;
  }

  /** Whether the reply's reader has asked for a pause. */
  protected get paused(): boolean {
    return this.current.name === 'receiving' && this.current.body.paused;
  }

  /** A failure of the target's that the reply's own body has told of. */
  protected get fault(): Error | undefined {
    return undefined;
  }

  /** Breaks the reply off, through no fault of the target's. */
  protected cut(error: Error): void {
    this.end(false, error);
  }

  protected onQueued(): void {
    if (this.current === CONNECTING) this.current = QUEUED;
  }

  protected onConnecting(): void {
    if (this.current === QUEUED) this.current = CONNECTING;
  }

  /** Before the first byte is written. */
  protected onSending(): void {
    if (this.current === CONNECTING) this.current = SENDING;
  }

  /** The last byte has left. */
  protected onRequestSent(): void {
    const state = this.current;
    if (state.name === 'sending') this.current = WAITING;
    else if (state.name === 'finishing upload') this.end(true);
    else if (state.name === 'receiving') {
      this.current = { ...state, request: 'sent' };
      this.upload?.release(this);
    }
  }

  protected onInterimReply(status: number, headers: HeaderMap): void {
    // The client's own server has answered its `Expect`.
    if (status <= 101 || !awaitsReply(this.current) || ++this.interims > MAX_INTERIM) return;
    delete headers['content-length'];
    this.listener.onInterim?.(status, headers);
  }

  /** `reply` has no body yet, and gets none if it is `headOnly`. */
  protected onReplyHead(reply: Reply, headOnly = false): void {
    if (!awaitsReply(this.current)) return;
    const { status, headers } = reply;
    const bodiless = headOnly || status === 204 || status === 304 || this.request.method === 'HEAD';
    if (status === 204) delete headers['content-length'];
    const body = new IncomingBody(this, bodiless ? 0 : Number(headers['content-length']));
    const request = this.progressAt(reply);
    this.current = { name: 'receiving', body, request };
    if (request === 'wanted') this.upload?.retain(this);
    if (!bodiless) reply.body = body;
    this.listener.onReply(reply);
  }

  /** The connection is the reply's `tunnel` from now on, and is not released. */
  protected onTunnel(reply: TunnelReply): void {
    if (this.current !== WAITING) return;
    this.current = ENDED_SENT;
    reply.tunnel.once('close', () => this.request.context.run(() => this.listener.onEnd()));
    this.listener.onReply(reply);
  }

  protected onReplyData(chunk: Buffer): void {
    const state = this.current;
    if (state.name !== 'receiving' || state.body.remaining === 0 || chunk.length === 0) return;
    if (state.body.hasReader) this.activeAt = now();
    state.body.push(chunk);
  }

  protected onReplyEnd(trailers?: HeaderMap): void {
    const state = this.current;
    if (state.name === 'finishing upload') return;
    if (state.name !== 'receiving' || state.body.remaining > 0)
      return this.onFailure('connection', new Error('The reply ended early'));
    this.trailers = trailers;
    if (state.request !== 'wanted') return this.end(state.request === 'sent');
    this.current = FINISHING_UPLOAD;
    this.watchForSilence();
    state.body.end(undefined, trailers);
  }

  protected onFailure(kind: FailureKind, cause: Error): void {
    const state = this.current;
    if (state.name === 'ended') return;
    if (state.name === 'receiving' && state.body.remaining !== 0)
      return this.end(false, new GatewayError('upstream_broken', { cause }), !this.upload?.failed);
    this.end(false);
    // Otherwise the reader has all of the reply.
    if (state.name !== 'receiving' && state.name !== 'finishing upload')
      this.listener.onFailure(new TransportError(kind, this.sent, cause));
  }

  /** The protocol has proved that the target did nothing with the request. Nothing else makes `sent` false again. */
  protected onUnprocessed(cause: Error, kind: FailureKind = 'stale'): void {
    if (!awaitsReply(this.current)) return this.onFailure(kind === 'stale' ? 'connection' : kind, cause);
    this.end(false);
    this.current = ENDED_UNSENT;
    this.listener.onFailure(new TransportError(kind, false, cause));
  }

  private get upload(): Upload | undefined {
    const { body } = this.request;
    return body instanceof Upload ? body : undefined;
  }

  private get silenceLimit(): number {
    return this.current === FINISHING_UPLOAD ? this.request.timeout : this.idleTimeout;
  }

  private progressAt({ status, headers }: Reply): RequestProgress {
    if (this.current === WAITING) return 'sent';
    // A gRPC call is over when its status has come, whatever the client has yet to say.
    if (isGrpc(headers)) return 'unwanted';
    // A 401 in the middle of a sign-in is no refusal: its next step needs this connection.
    return status < 400 || (status === 401 && this.request.login) ? 'wanted' : 'unwanted';
  }

  private watchForSilence(): void {
    this.activeAt = now();
    if (this.silenceLimit === 0) return;
    (this.idleAlarm ??= this.request.scheduler.alarm(this, this.request.context)).set(
      this.activeAt + this.silenceLimit,
    );
  }

  /** `error` cuts the reply's body, and counts against the target if it is `blamed`. */
  private end(complete: boolean, error?: Error, blamed = false): void {
    const state = this.current;
    if (state.name === 'ended') return;
    this.current = wasSent(state) ? ENDED_SENT : ENDED_UNSENT;
    this.idleAlarm?.clear();
    this.release(complete);
    if (state.name !== 'receiving' && state.name !== 'finishing upload') return;
    this.listener.onEnd(blamed ? error : this.fault, this.trailers);
    if (state.name === 'receiving') state.body.end(error, this.trailers);
    this.upload?.release(this);
  }
}
