// A span for each request, with a child for each of its attempts.
import type { Context, Span, SpanContext, Tracer, TracerProvider } from '@opentelemetry/api';
import type { Exchange } from '../../core/http/exchange.js';
import { httpStatusOf } from '../../core/http/grpc-status.js';
import type { RequestResult } from '../../core/policy/context.js';
import type { AttemptRecord } from '../../upstream/targets/attempt.js';
import { errorCode } from '../../upstream/transport/types.js';
import { registered } from './registered.js';
import { attemptAttributes, grpcAttributes, requestAttributes, spanVerb } from './span-attributes.js';
import { replaceTraceHeaders } from './trace-headers.js';

interface Traced {
  service: string;
  tracer: Tracer;
  span: Span;
  /** The parent of the attempts. */
  context: Context;
}

export class Spans {
  private readonly api = require('@opentelemetry/api') as typeof import('@opentelemetry/api');
  private readonly tracers = new WeakMap<object, Tracer>();
  /** By exchange, and by `received` for the copies of an exchange that the cache makes. */
  private readonly requests = new WeakMap<object, Traced>();
  private readonly attempts = new WeakMap<AttemptRecord, Span>();

  contextOf(exchange: Exchange): SpanContext | undefined {
    const context = this.requests.get(exchange)?.span.spanContext();
    return context && this.api.isSpanContextValid(context) ? context : undefined;
  }

  startRequest(provider: TracerProvider, service: string, exchange: Exchange): void {
    const { trace, SpanKind, ROOT_CONTEXT, defaultTextMapGetter } = this.api;
    const { context, propagation } = registered() ?? {};
    let tracer = this.tracers.get(provider);
    if (!tracer) this.tracers.set(provider, (tracer = provider.getTracer('breakwater')));

    const fromClient = exchange.res !== undefined;
    const active = context?.active() ?? ROOT_CONTEXT;
    const outer: (Span & { ended?: boolean }) | undefined = trace.getSpan(active);
    // A span that was active when the server began to listen stays in the context of all its requests.
    const nested = outer !== undefined && !(fromClient && outer.ended);
    let parent = nested ? active : trace.deleteSpan(active);
    if (!nested && propagation)
      parent = propagation.extract(parent, exchange.received.headers, defaultTextMapGetter);
    const span = tracer.startSpan(
      `${spanVerb(exchange.method)} ${service}`,
      {
        kind: fromClient && !nested ? SpanKind.SERVER : SpanKind.INTERNAL,
        attributes: requestAttributes(service, exchange),
      },
      parent,
    );
    const traced = { service, tracer, span, context: trace.setSpan(parent, span) };
    this.requests.set(exchange, traced).set(exchange.received, traced);
  }

  endRequest(exchange: Exchange, { status, duration, error }: RequestResult): void {
    const span = this.requests.get(exchange)?.span;
    if (!span) return;
    span.setAttributes({
      // A client that left was sent no status.
      'http.response.status_code': status === 499 ? undefined : status,
      'breakwater.client_left': status === 499 || undefined,
      'breakwater.target': exchange.target,
      'breakwater.attempts': exchange.attempts,
      'breakwater.cache': exchange.cache,
    });
    // A 4xx is the client's fault, and no error of a server's span.
    const grpcStatus = exchange.grpc?.status;
    if (grpcStatus) {
      span.setAttributes(grpcAttributes(grpcStatus));
      if (httpStatusOf(grpcStatus) >= 500) this.fail(span, error ?? grpcStatus);
    } else if (status >= 500 || (error !== undefined && status < 400))
      this.fail(span, error ?? String(status));
    span.end(status === 101 ? exchange.startedAt + duration : undefined);
  }

  startAttempt(attempt: AttemptRecord, headers: string[]): void {
    const { exchange } = attempt;
    const request = this.requests.get(exchange) ?? this.requests.get(exchange.received);
    if (!request) return;
    const { trace, SpanKind, defaultTextMapSetter } = this.api;
    const span = request.tracer.startSpan(
      spanVerb(exchange.method),
      { kind: SpanKind.CLIENT, attributes: attemptAttributes(request.service, attempt) },
      request.context,
    );
    const own: Record<string, string> = {};
    registered()?.propagation?.inject(trace.setSpan(request.context, span), own, defaultTextMapSetter);
    replaceTraceHeaders(headers, own);
    this.attempts.set(attempt, span);
  }

  endAttempt(attempt: AttemptRecord, error: Error | undefined): void {
    const span = this.attempts.get(attempt);
    if (!span) return;
    this.attempts.delete(attempt);
    const { status, outcome, grpcStatus } = attempt;
    span.setAttributes({
      ...(grpcStatus && grpcAttributes(grpcStatus)),
      'http.response.status_code': grpcStatus ? 200 : status,
      'breakwater.outcome': outcome === 'void' ? 'cancelled' : outcome,
    });
    if (error) this.fail(span, errorCode(error) ?? error.name, error.message);
    else if (grpcStatus && grpcStatus !== 'OK') this.fail(span, grpcStatus);
    else if (status !== undefined && status >= 400) this.fail(span, String(status));
    span.end();
  }

  private fail(span: Span, type: string, message?: string): void {
    span.setAttribute('error.type', type).setStatus({ code: this.api.SpanStatusCode.ERROR, message });
  }
}
