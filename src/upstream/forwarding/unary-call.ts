// Holds the reply to a repeatable gRPC call back until its trailers. Once the client has the headers the call cannot
// be repeated, so a target that died or failed just after sending them would otherwise lose it.
import { grpcStatusIn, isGrpcReply } from '../../core/http/grpc-status.js';
import type { HeaderMap } from '../../core/http/headers.js';
import { isStream, type Reply } from '../../core/http/reply.js';
import { now, type Alarm } from '../../core/time/alarm.js';
import type { Target } from '../targets/target.js';
import { IncomingBody } from '../transport/incoming-body.js';
import type { Transport } from '../transport/transport.js';
import {
  TransportError,
  type CallListener,
  type PendingCall,
  type UpstreamRequest,
} from '../transport/types.js';

/** A reply that goes on for more milliseconds than this, or fills the body's buffer, is relayed as a stream. */
const MAX_HOLD = 100;

interface UnaryListener extends CallListener {
  onReply(reply: Reply, trailers?: HeaderMap): void;
}

export class UnaryCall implements CallListener, PendingCall {
  private readonly call: PendingCall;
  private held: Reply | undefined = undefined;
  private alarm: Alarm | undefined = undefined;
  private dropped = false;

  constructor(
    transport: Transport,
    target: Target,
    private readonly request: UpstreamRequest,
    private readonly listener: UnaryListener,
  ) {
    this.call = transport.send(target, request, this);
  }

  get sent(): boolean {
    return this.call.sent;
  }

  get queued(): boolean {
    return this.call.queued;
  }

  cancel(): void {
    if (this.take()) this.dropped = true;
    this.call.cancel();
  }

  onReply(reply: Reply): void {
    const { body } = reply;
    if (!isStream(body) || !isGrpcReply(reply) || grpcStatusIn(reply.headers))
      return this.listener.onReply(reply);
    const buffer = new IncomingBody({ onReading: () => body.resume(), cancel: () => body.cancel() }, NaN);
    reply.body = buffer;
    this.held = reply;
    this.alarm = this.request.scheduler.alarm({ onAlarm: () => this.release() }, this.request.context);
    this.alarm.set(now() + MAX_HOLD);
    body.pipe({
      data: (chunk) => {
        buffer.push(chunk);
        if (buffer.paused) this.release();
        return !buffer.paused;
      },
      end: (trailers) => buffer.end(undefined, trailers),
      error: (error) => buffer.end(error),
    });
  }

  onInterim(status: number, headers: HeaderMap): void {
    this.listener.onInterim?.(status, headers);
  }

  onFailure(error: TransportError): void {
    this.listener.onFailure(error);
  }

  onEnd(error?: Error, trailers?: HeaderMap): void {
    if (this.dropped) return;
    if (error && this.take()) return this.onFailure(new TransportError('connection', true, error));
    this.release(trailers);
    this.listener.onEnd(error, trailers);
  }

  private release(trailers?: HeaderMap): void {
    const reply = this.take();
    if (reply) this.listener.onReply(reply, trailers);
  }

  private take(): Reply | undefined {
    const { held } = this;
    this.held = undefined;
    this.alarm?.clear();
    return held;
  }
}
