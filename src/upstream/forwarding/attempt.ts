// One try on one target. It keeps the target's counts right however it ends, and tells the policies.
import { NO_BYTES } from '../../core/http/no-bytes.js';
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { GrpcFault } from '../../core/http/grpc-call.js';
import { grpcStatusIn, type GrpcStatus } from '../../core/http/grpc-status.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { isIdempotent } from '../../core/http/methods.js';
import { escapeUrl } from '../../core/http/path.js';
import type { Reply } from '../../core/http/reply.js';
import { uploadEndedEarly } from '../../core/http/whole-upload.js';
import { writeInterim } from '../../core/http/write-interim.js';
import { isServerFailure, type AttemptRecord, type Outcome } from '../targets/attempt.js';
import { Unfit, type Target } from '../targets/target.js';
import { now, type Alarm, type AlarmOwner } from '../../core/time/alarm.js';
import {
  timeoutError,
  TransportError,
  type CallListener,
  type PendingCall,
  type Reuse,
} from '../transport/types.js';
import { reduceTimeout } from './grpc-request.js';
import { requestHeaders, requestTrailers } from './request-headers.js';
import { UnaryCall } from './unary-call.js';
import type { Upstream } from './upstream.js';

/** `resend` follows a stale connection, and gets a new one. */
export type Purpose = 'first' | 'retry' | 'resend' | 'hedge';

export interface AttemptOwner {
  onAnswer(attempt: Attempt, reply: Reply): void;
  onFailure(attempt: Attempt, error: TransportError): void;
  /** The request cannot be sent to any target. */
  onAbort(error: GatewayError): void;
}

const UNSENDABLE = /[^\x21-\x7e]/;

export class Attempt implements AttemptRecord, CallListener, AlarmOwner {
  readonly sequence: number;
  readonly startedAt = now();
  /** Whether it went to a target in spite of its open circuit. */
  readonly lastResort: boolean;
  outcome: Outcome = 'pending';
  elapsed = 0;
  status: number | undefined = undefined;
  grpcStatus: GrpcStatus | undefined = undefined;
  error: Error | undefined = undefined;
  /** The time before which the target asked not to be tried again. */
  notBefore = 0;

  private call: PendingCall | undefined = undefined;
  private alarm: Alarm | undefined = undefined;

  constructor(
    private readonly upstream: Upstream,
    private readonly owner: AttemptOwner,
    readonly exchange: Exchange,
    readonly target: Target,
    readonly purpose: Purpose,
  ) {
    this.sequence = ++target.requests;
    this.lastResort = (target.unfit & Unfit.Circuit) !== 0;
  }

  get hedge(): boolean {
    return this.purpose === 'hedge';
  }

  get timed(): boolean {
    return this.exchange.grpc?.unary ?? true;
  }

  start(): void {
    const { upstream, exchange, target } = this;
    target.inFlight++;
    exchange.attempts++;
    exchange.target = target.url;
    for (const observer of upstream.observers) observer.started?.(this);
    if (upstream.events.wants('request')) upstream.events.emit('request', exchange.req, target.url);
    if (this.outcome !== 'pending') return;
    const limit = exchange.grpc
      ? Math.min(upstream.attemptTimeout, exchange.timeout)
      : upstream.attemptTimeout;
    if (limit !== Infinity)
      (this.alarm = exchange.scheduler.alarm(this, exchange.context)).set(this.startedAt + limit);

    const headers = requestHeaders(exchange, target.address, upstream.preserveHostHeader);
    let preparing: Promise<void>[] | undefined;
    for (const observer of upstream.observers) {
      const pending = observer.prepare?.(this, headers);
      if (pending) (preparing ??= []).push(pending);
    }
    if (!preparing) return this.send(headers);
    Promise.all(preparing)
      .then(() => this.outcome === 'pending' && this.send(headers))
      .catch(
        (error) => this.outcome === 'pending' && this.owner.onAbort(asGatewayError(error, 'hook_failed')),
      );
  }

  cancel(outcome: 'void' | 'outrun'): void {
    if (this.outcome !== 'pending') return;
    this.call?.cancel();
    this.settle(outcome);
  }

  /** Gives the attempt up as unanswered, which counts against the target unless it was waiting for the client or in a queue. */
  expire(): TransportError {
    const cause = timeoutError(`No answer within ${Math.round(now() - this.startedAt)} ms`);
    const error = new TransportError('timeout', this.call?.sent ?? false, cause);
    const blamed = this.call !== undefined && !this.call.queued && !this.exchange.upload?.stalled;
    this.call?.cancel();
    this.fail(error, blamed);
    return error;
  }

  onAlarm(): void {
    const { upload, grpc } = this.exchange;
    if (grpc) {
      // Only the wait for a connection is limited: a stream may send no headers for as long as it likes.
      if (!this.call?.sent) this.owner.onFailure(this, this.expire());
      return;
    }
    const due =
      (upload?.stalled && this.call?.sent ? now() : this.waitingSince) + this.upstream.attemptTimeout;
    if (due > now()) this.alarm!.set(due);
    else this.owner.onFailure(this, this.expire());
  }

  onInterim(status: number, headers: HeaderMap): void {
    const { interimTo, upgrade } = this.exchange;
    // A retry or a hedge would repeat the hints.
    if (interimTo && this.purpose === 'first' && upgrade === undefined)
      writeInterim(interimTo, status, headers);
  }

  /** `trailers` are those of a reply that has ended already. */
  onReply(reply: Reply, trailers?: HeaderMap): void {
    const { grpc } = this.exchange;
    this.grpcStatus = grpc && grpcStatusIn(trailers ?? reply.headers);
    this.status = this.grpcStatus ? grpc!.judge(this.grpcStatus) : reply.status;
    if (reply.tunnel) this.target.tunnels++;
    this.settle('answered');
    this.owner.onAnswer(this, reply);
  }

  onFailure(error: TransportError): void {
    if (this.exchange.upload?.failed) {
      this.owner.onAbort(uploadEndedEarly(error));
    } else if (error.kind === 'refused') {
      this.owner.onAbort(asGatewayError(error.cause));
    } else if (error.kind === 'overloaded') {
      this.owner.onAbort(new GatewayError('overloaded', { cause: error, headers: { 'retry-after': '1' } }));
    } else if (error.kind === 'invalid') {
      this.owner.onAbort(
        new GatewayError('internal_error', { message: 'The request cannot be sent', cause: error }),
      );
    } else {
      this.fail(error, error.kind === 'stale' ? this.purpose === 'resend' : error.kind !== 'no_route');
      this.owner.onFailure(this, error);
    }
  }

  onEnd(broken?: Error, trailers?: HeaderMap): void {
    const { target } = this;
    const error = broken ?? (trailers && this.faultIn(trailers));
    target.inFlight--;
    if (this.status === 101) target.tunnels--;
    if (error && this.status! < 500) target.failures++;
    for (const observer of this.upstream.observers) observer.ended?.(this, error);
  }

  private faultIn(trailers: HeaderMap): GrpcFault | undefined {
    const { grpc } = this.exchange;
    if (!grpc || this.grpcStatus) return undefined;
    const code = (this.grpcStatus = grpcStatusIn(trailers) ?? 'UNKNOWN');
    const status = grpc.judge(code);
    return status >= 500 ? new GrpcFault(code, status) : undefined;
  }

  /** The time that an upload takes is the client's, not the target's. */
  private get waitingSince(): number {
    return Math.max(this.startedAt, this.exchange.upload?.progressAt ?? 0);
  }

  private send(headers: string[]): void {
    const { exchange, target } = this;
    const { method, upgrade, login, timeout, context, scheduler, grpc } = exchange;
    if (grpc) reduceTimeout(headers, grpc);
    const { rawHeaders } = exchange.received;
    // Keep `Content-Length: 0`, because a signature may cover it, as with S3.
    const body = exchange.body ?? (exchange.headers['content-length'] === '0' ? NO_BYTES : null);
    const url = (target.address.basePath + (exchange.rewrittenPath ?? exchange.path) || '/') + exchange.query;
    const path = UNSENDABLE.test(url) ? escapeUrl(url) : url;
    const resendable = !exchange.upload && isIdempotent(method);
    const reuse: Reuse = this.purpose === 'resend' ? 'none' : resendable ? 'any' : 'safe';
    const request = {
      method,
      path,
      headers,
      rawHeaders,
      body,
      trailers: exchange.upload && (() => requestTrailers(exchange, headers)),
      message: exchange.message,
      client: exchange,
      upgrade,
      reuse,
      close: false,
      mayIdle: grpc !== undefined,
      login,
      deadline: Math.min(exchange.deadline, this.startedAt + this.upstream.attemptTimeout),
      timeout,
      context,
      scheduler,
    };
    const { transport } = this.upstream;
    this.call = grpc?.unary
      ? new UnaryCall(transport, target, request, this)
      : transport.send(target, request, this);
  }

  private fail(error: TransportError, blamed: boolean): void {
    if (blamed) this.error = error;
    this.settle(blamed ? 'failed' : 'void');
  }

  private settle(outcome: Outcome): void {
    const { target } = this;
    this.outcome = outcome;
    this.elapsed = now() - this.waitingSince;
    this.alarm?.clear();
    if (isServerFailure(this)) target.failures++;
    if (this.outcome === 'answered' || this.outcome === 'failed')
      target.unanswered = this.outcome === 'failed';
    if (outcome !== 'answered') target.inFlight--;
    else if (this.timed) target.latency += (this.elapsed - target.latency) / (target.latency === 0 ? 1 : 8);
    for (const observer of this.upstream.observers) observer.settled?.(this);
  }
}
