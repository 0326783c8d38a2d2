// Sees that a gRPC call ends with a status, by its deadline at the latest, and notes which.
import { asGatewayError, GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import type { GrpcCall } from '../../core/http/grpc-call.js';
import { asGrpcReply, grpcStatusIn, statusFields } from '../../core/http/grpc-status.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { discard, isStream, type BodySink, type BodyStream, type Reply } from '../../core/http/reply.js';
import { StreamReset } from '../../core/http/stream-reset.js';
import type { Alarm, AlarmOwner } from '../../core/time/alarm.js';

export class GrpcRelay implements AlarmOwner, BodyStream, BodySink {
  private readonly alarm: Alarm | undefined;
  private source: BodyStream | undefined = undefined;
  private sink: BodySink | undefined = undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly call: GrpcCall,
    private readonly report: (error: GatewayError) => unknown,
  ) {
    this.alarm = call.deadline === Infinity ? undefined : exchange.scheduler.alarm(this, exchange.context);
    this.alarm?.set(call.deadline);
  }

  /** The reply that the client gets. */
  relay(given: Reply): Reply {
    const reply = asGrpcReply(given);
    this.call.status = grpcStatusIn(reply.headers);
    if (this.call.status) {
      discard(reply);
      reply.body = null;
    } else if (isStream(reply.body)) {
      this.source = reply.body;
      reply.body = this;
    }
    return reply;
  }

  close(): void {
    this.alarm?.clear();
  }

  onAlarm(): void {
    const error = new GatewayError('timeout');
    if (!this.source) return this.exchange.abort(error);
    this.source.cancel();
    this.error(error);
  }

  /** Never whole, because the trailers come only through `pipe`. */
  whole(): undefined {
    return undefined;
  }

  pipe(sink: BodySink): void {
    this.sink = sink;
    this.source!.pipe(this);
  }

  resume(): void {
    this.source!.resume();
  }

  cancel(): void {
    this.sink = undefined;
    this.source!.cancel();
  }

  data(chunk: Buffer): boolean {
    return this.sink?.data(chunk) ?? false;
  }

  end(trailers?: HeaderMap): void {
    const { sink } = this;
    if (!sink) return;
    this.sink = undefined;
    this.call.status = grpcStatusIn(trailers) ?? 'UNKNOWN';
    sink.end(trailers);
  }

  /** A lost target is UNAVAILABLE, which a client may try again. The target's own reset is passed on as it is. */
  error(cause: Error): void {
    if (!this.sink) return;
    const error = asGatewayError(cause, 'upstream_broken');
    if (error.cause instanceof StreamReset) {
      const { sink } = this;
      this.sink = undefined;
      this.call.status = 'INTERNAL';
      return sink.error(error);
    }
    this.end(statusFields(error.code === 'timeout' ? 'DEADLINE_EXCEEDED' : 'UNAVAILABLE', error.message));
    this.report(error);
  }
}
