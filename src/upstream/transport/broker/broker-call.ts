// What every call to a broker shares: how a reply, an event stream and a failure reach the state machine.
import { BrokerError } from '../../../brokers/broker.js';
import { asError, GatewayError } from '../../../core/http/errors.js';
import type { Reply } from '../../../core/http/reply.js';
import { now, type Alarm } from '../../../core/time/alarm.js';
import { Call } from '../call.js';
import type { CallListener, UpstreamRequest } from '../types.js';
import { HEARTBEAT, STREAM_HEADERS } from './sse.js';

/** Proxies and browsers give up on a silent stream, and only a write finds a client that has gone. */
const HEARTBEAT_INTERVAL = 15_000;

export abstract class BrokerCall extends Call {
  private heartbeat: Alarm | undefined = undefined;

  constructor(request: UpstreamRequest, listener: CallListener) {
    super(request, listener, 0);
  }

  protected release(): void {
    this.heartbeat?.clear();
  }

  protected resumeReading(): void {}

  protected answer({ status, headers, body }: Reply): void {
    this.begin({ status, headers, body: null });
    if (Buffer.isBuffer(body)) this.onReplyData(body);
    this.onReplyEnd();
  }

  protected beginStream(): void {
    this.begin({ status: 200, headers: { ...STREAM_HEADERS }, body: null });
    if (this.state !== 'receiving') return;
    const onAlarm = (): void => {
      this.heartbeat!.set(now() + HEARTBEAT_INTERVAL);
      if (!this.paused) this.onReplyData(HEARTBEAT);
    };
    this.heartbeat = this.request.scheduler.alarm({ onAlarm }, this.request.context);
    this.heartbeat.set(now() + HEARTBEAT_INTERVAL);
  }

  protected fail(thrown: unknown): void {
    const error = asError(thrown);
    if (error instanceof GatewayError) return this.onFailure('refused', error);
    if (!(error instanceof BrokerError)) return this.onFailure('unavailable', error);
    if (error.kind === 'too_large')
      return this.onFailure('refused', new GatewayError('payload_too_large', { cause: error }));
    if (error.sent) this.onSending();
    if (error.sent || this.state === 'receiving') this.onFailure(error.kind, error);
    else this.onUnprocessed(error, error.kind);
  }

  private begin(reply: Reply): void {
    this.onSending();
    this.onRequestSent();
    this.onReplyHead(reply);
  }
}
