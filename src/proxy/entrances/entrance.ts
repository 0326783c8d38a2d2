// What every entrance does for a request: start its clock, run the pipeline, and account for it exactly once.
import { expressTrust } from '../../core/http/client.js';
import { endIfEndless, recipientOf } from '../../core/http/endless.js';
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import type { Exchange, Handler } from '../../core/http/exchange.js';
import { GrpcCall } from '../../core/http/grpc-call.js';
import { httpStatusOf } from '../../core/http/grpc-status.js';
import { isGrpc } from '../../core/http/grpc.js';
import { appendHeader, dropNominatedHeaders, headerText, lowerCaseNames } from '../../core/http/headers.js';
import { acceptGrpcCall } from '../../core/http/open-grpc-calls.js';
import { assertSafePath } from '../../core/http/path.js';
import { listTargetQuotas } from '../../core/http/quotas.js';
import { discard, type Reply } from '../../core/http/reply.js';
import { now } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import { corsGrant, mergeVary, removeCorsHeaders } from '../../policies/cors/grant.js';
import type { Active } from '../active.js';
import type { Pipeline } from '../compose.js';
import { GrpcRelay } from './grpc-relay.js';
import { ensureRequestId } from './request-id.js';
import type { Endpoint } from '../variant.js';
import { equipResponse } from '../../core/http/hook-arguments.js';

/** How long an async `error` listener has to answer the request itself. */
const LISTENER_TIMEOUT = 5000;

export abstract class Entrance implements Active {
  previous: Active | undefined = undefined;
  next: Active | undefined = undefined;
  protected readonly pipeline: Pipeline;
  /** Stays 499 if the client leaves before it is answered. */
  protected status = 499;
  /** When a tunnel opened. The time that it stays open does not count as latency. */
  protected endedAt: number | undefined = undefined;
  private error: GatewayError | undefined = undefined;
  private finished = false;
  private grpcRelay: GrpcRelay | undefined = undefined;
  /** The gateway speaks for the target on CORS. */
  protected cors = false;

  constructor(
    private readonly service: Endpoint,
    protected readonly exchange: Exchange,
  ) {
    this.pipeline = service.pipeline;
  }

  /** Hands over the reply, which may be one of the gateway's errors. Call `finish` when it has been sent. */
  protected abstract deliver(reply: Reply): void;
  /** Breaks off a reply that has been handed over. */
  protected abstract destroy(): void;

  /** Whether the request may wait in the pacing queue. */
  protected abstract mayWait(): boolean;

  /** Without `guarded`, the rate limit and authentication are passed over. */
  run(guarded: boolean): void {
    const { service, exchange, pipeline } = this;
    const { counters } = service.record;
    counters.requests++;
    counters.inFlight++;
    service.enter(this);
    try {
      this.prepare(guarded);
    } catch (error) {
      return this.onError(error);
    }
    const handler = guarded ? pipeline.guarded : pipeline.trusted;
    if (this.mayWait()) exchange.scheduler.pacing.pace(exchange.received.socket, () => this.handle(handler));
    else this.handle(handler);
  }

  drain(): void {
    endIfEndless(recipientOf(this.exchange));
  }

  cut(): void {
    const { exchange } = this;
    exchange.context.run(() => {
      if (this.status === 499 && !exchange.aborted) return exchange.abort(new GatewayError('closing'));
      this.destroy();
      exchange.upload?.discard();
    });
  }

  /** The response is over, whole or not. */
  protected finish(): void {
    if (this.finished) return;
    this.finished = true;
    this.grpcRelay?.close();
    const { context, upload } = this.exchange;
    context.runInAsyncScope(this.account, this);
    // A target that has answered early may still be reading.
    if (upload) upload.whenReleased(() => context.run(() => this.release()));
    else context.runInAsyncScope(this.release, this);
  }

  /** Stops whatever is still being done for the request. */
  protected release(): void {
    this.exchange.abandon();
    this.service.exit(this);
  }

  private account(): void {
    const { service, exchange, status } = this;
    const { record, events } = service;
    const duration = (this.endedAt ?? now()) - exchange.startedAt;
    if (!exchange.upload?.retained) exchange.abandon();
    record.counters.inFlight--;
    const grpcStatus = exchange.grpc && (exchange.grpc.status ??= 'CANCELLED');
    const judged = grpcStatus ? httpStatusOf(grpcStatus) : status;
    if (grpcStatus) record.addGrpcStatus(grpcStatus);
    if (judged >= 500 || (this.error && this.error.status >= 500)) record.counters.errors++;
    record.addResponse(judged, duration);
    for (const observer of this.pipeline.observers)
      observer.finished?.(exchange, { status, duration, error: this.error?.code });
    if (events.wants('response')) {
      const { req, target, attempts, cache } = exchange;
      events.emit('response', req, { status, target, duration, attempts, cache });
    }
  }

  protected get failed(): boolean {
    return this.error !== undefined;
  }

  protected get hasErrorListener(): boolean {
    return this.service.events.wants('error');
  }

  /** Also for a body that breaks off after its start has been sent. */
  protected report(error: GatewayError): PromiseLike<unknown>[] | undefined {
    this.error = error;
    const { events } = this.service;
    if (!events.wants('error')) return void events.unheard.print(error, this.exchange.target);
    const { context, req, res } = this.exchange;
    return context.run(() => events.emit('error', error, req, res && equipResponse(res)));
  }

  protected onError(thrown: unknown): void {
    if (this.finished) return;
    const error = asGatewayError(thrown);
    const listeners = this.report(error);
    const answer = (): void => this.onReply(error.toReply());
    if (listeners)
      within(LISTENER_TIMEOUT, Promise.all(listeners), 'An error listener', this.exchange.scheduler).then(
        answer,
        answer,
      );
    else answer();
  }

  private handle(handler: Handler): void {
    const { exchange } = this;
    if (exchange.aborted) return this.onError(exchange.aborted);
    try {
      handler(exchange).then(
        (reply) => this.onReply(reply),
        (error) => this.onError(error),
      );
    } catch (error) {
      this.onError(error);
    }
  }

  private prepare(guarded: boolean): void {
    const { exchange, pipeline } = this;
    const { received } = exchange;
    const { settings } = pipeline;
    lowerCaseNames(received.headers);
    dropNominatedHeaders(received);
    if (settings.http2 && received.httpVersion === '2.0' && isGrpc(received.headers)) this.startGrpc();
    if (guarded && settings.cors) {
      this.cors = true;
      exchange.replyHeaders = corsGrant(settings.cors, exchange.headers);
    }
    exchange.trust = settings.trustProxy === undefined ? expressTrust(received.existingView) : pipeline.trust;
    received.trust = exchange.trust;
    if (settings.requestId) exchange.requestId = ensureRequestId(received.headers);
    for (const observer of pipeline.observers) observer.started?.(exchange);
    if (this.service.closing) throw new GatewayError('closing');
    assertSafePath(exchange.path);
    // A mount with parameters takes its text from the client too.
    if (exchange.prefix !== '' && settings.pathRewrite) assertSafePath(exchange.prefix);
    if (!settings.transform?.request) exchange.body = received.openBody();
    exchange.timeout = settings.timeout;
    exchange.startClock(exchange.startedAt);
  }

  private startGrpc(): void {
    const { exchange } = this;
    if (exchange.res) acceptGrpcCall(exchange.res);
    exchange.grpc = new GrpcCall(headerText(exchange.headers['grpc-timeout']), exchange.startedAt);
    this.grpcRelay = new GrpcRelay(exchange, exchange.grpc, (error) => this.report(error));
  }

  private onReply(given: Reply): void {
    if (this.finished) return discard(given);
    const reply = this.grpcRelay?.relay(given) ?? given;
    const { exchange } = this;
    const { headers } = reply;
    const { replyHeaders, requestId } = exchange;
    exchange.stopClock();
    if (requestId !== undefined) headers['x-request-id'] = requestId;
    if (replyHeaders?.ratelimit !== undefined) listTargetQuotas(replyHeaders, headers);
    if (this.cors) removeCorsHeaders(headers);
    for (const name in replyHeaders) {
      const value = replyHeaders[name]!;
      if (name === 'vary') mergeVary(headers, value);
      else if (name !== 'set-cookie') headers[name] = value;
      else for (const line of [value].flat()) appendHeader(headers, name, line);
    }
    this.status = reply.status;
    this.deliver(reply);
  }
}
