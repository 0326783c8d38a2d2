// One attempt to send a call, a job or an event.
import {
  BrokerError,
  type Broker,
  type Destination,
  type Message,
  type WorkerReply,
} from '../../../brokers/broker.js';
import { nestEnvelope, nestReplyReader } from '../../../brokers/nestjs.js';
import { Header, WIRE_VERSION } from '../../../brokers/wire.js';
import type { MessageRequest } from '../../../core/http/broker-request.js';
import { GatewayError } from '../../../core/http/errors.js';
import { jsonReply } from '../../../core/http/reply.js';
import { now, type Alarm } from '../../../core/time/alarm.js';
import { Cancellation } from '../../../core/time/cancellation.js';
import { timeoutError, type CallListener, type UpstreamRequest } from '../types.js';
import { BrokerCall } from './broker-call.js';
import { httpHeaders, messageHeaders } from './headers.js';
import { randomId } from './ids.js';
import type { BrokerLink } from './link.js';
import { isJson } from './payload.js';
import { frame } from './sse.js';

const JSON_NULL = Buffer.from('null');
/** A worker and a driver give up at the deadline too, by timers that may fire a little before ours. */
const DEADLINE_SLACK = 5;

export class MessageCall extends BrokerCall {
  private readonly withdrawal = new Cancellation();
  /** Whether the driver is done with the message. */
  private settled = false;
  private streamDeadline: Alarm | undefined = undefined;
  private streamFault: Error | undefined = undefined;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly asked: MessageRequest,
    private readonly origin: BrokerLink,
  ) {
    super(request, listener);
  }

  start(): this {
    const { origin } = this;
    origin
      .use((broker) => this.send(broker, origin.destination))
      .catch((error: unknown) => this.request.context.run(() => this.onRejected(error)));
    return this;
  }

  protected override release(): void {
    super.release();
    this.streamDeadline?.clear();
    if (!this.settled) this.withdrawal.abort();
  }

  protected override get fault(): Error | undefined {
    return this.streamFault;
  }

  private async send(broker: Broker, destination: Destination): Promise<void> {
    const { context, deadline } = this.request;
    const timeout = Math.max(1, Math.ceil(deadline - now()));
    const message = this.compose(broker, destination, timeout);
    const options = { signal: this.withdrawal, timeout, onSending: () => this.onSending() };
    if (destination.mode === 'request') {
      const read = destination.envelope === 'nestjs' ? nestReplyReader() : undefined;
      const onReply = (reply: WorkerReply): boolean => context.run(() => this.onWorkerReply(reply, read));
      await broker.call(destination, message, { ...options, onReply });
      if (!this.settled) throw new Error('The call ended without a result');
      return;
    }
    await broker.send(destination, message, options);
    this.settled = true;
    this.origin.noteRoute(message.name);
    const stored = destination.mode === 'queue' && destination.envelope === 'raw' && broker.jobStatus;
    const headers = stored ? { location: this.asked.jobsPath + message.id } : undefined;
    context.run(() => this.answer(jsonReply(202, { id: message.id }, headers)));
  }

  private compose(broker: Broker, destination: Destination, timeout: number): Message {
    const { name, id = randomId(), progress, travels } = this.asked;
    const headers = messageHeaders(this.request.headers, travels);
    const isCall = destination.mode === 'request';
    const nest = destination.envelope === 'nestjs';
    let { body } = this.asked;
    if (body.length > broker.maxBodyBytes) throw new GatewayError('payload_too_large');
    if (nest || broker.needsJson(destination)) {
      if (body.length === 0) body = JSON_NULL;
      if (!isJson(body)) throw new GatewayError('bad_request', { message: 'The request body must be JSON' });
      headers['content-type'] = 'application/json';
    }
    if (nest) body = nestEnvelope(name, body, isCall ? id : undefined);
    headers[Header.version] = WIRE_VERSION;
    headers[Header.id] = id;
    headers[Header.correlationId] = headers['x-request-id'] ?? id;
    if (isCall) headers[Header.deadline] = String(Date.now() + timeout);
    if (progress) headers[Header.progress] = '1';
    return { id, name, headers, body };
  }

  /** Returns whether no more replies are wanted. */
  private onWorkerReply(received: WorkerReply, read?: (reply: WorkerReply) => WorkerReply): boolean {
    if (this.state === 'ended') return true;
    let reply: WorkerReply;
    try {
      reply = read ? read(received) : received;
    } catch (error) {
      this.onRejected(error);
      return true;
    }
    if (reply.kind === 'progress') {
      // Progress that a slow client has no room for is skipped: the next one replaces it anyway.
      if (this.asked.progress && !this.paused) this.stream(frame('progress', reply.body));
      return false;
    }
    this.settled = true;
    const { status, body } = reply;
    if (status < 400) this.origin.noteRoute(this.asked.name);
    if (status >= 500 && this.overdue) this.timeOut();
    else if (!this.asked.progress) this.answer({ status, headers: httpHeaders(reply), body });
    else if (status < 400) this.endStream(frame('result', body.length > 0 ? body : JSON_NULL));
    else this.failStream(status, body);
    return true;
  }

  private onRejected(error: unknown): void {
    this.settled = true;
    if (this.overdue && !(error instanceof BrokerError)) return this.timeOut();
    if (this.state === 'receiving') return this.cutStream(new GatewayError('broker_unconfirmed'));
    const noWorker = error instanceof BrokerError && error.kind === 'no_worker' && !error.sent;
    if (noWorker && !this.origin.expectsRoute(this.asked)) this.onUnprocessed(error, 'no_route');
    else this.fail(error);
  }

  private get overdue(): boolean {
    return now() >= this.request.deadline - DEADLINE_SLACK;
  }

  private timeOut(): void {
    if (this.state === 'receiving') this.cutStream(new GatewayError('timeout'));
    else this.onFailure('timeout', timeoutError('No result before the deadline'));
  }

  /** The stream starts with the worker's first word, so that until then a failure has its own status and can fail over. */
  private stream(event: Buffer): void {
    if (this.state !== 'receiving') {
      const { scheduler, context, deadline } = this.request;
      const onAlarm = (): void => this.timeOut();
      (this.streamDeadline = scheduler.alarm({ onAlarm }, context)).set(deadline);
      this.beginStream();
    }
    this.onReplyData(event);
  }

  private endStream(event: Buffer): void {
    this.stream(event);
    this.onReplyEnd();
  }

  private cutStream({ status, code, message }: GatewayError): void {
    this.failStream(status, Buffer.from(JSON.stringify({ error: code, message })));
  }

  private failStream(status: number, body: Buffer): void {
    if (status >= 500) this.streamFault = new Error(`The call ended with status ${status}`);
    const text = isJson(body) ? body.toString() : JSON.stringify(body.toString());
    this.endStream(frame('error', `{"status":${status},"body":${text}}`));
  }
}
