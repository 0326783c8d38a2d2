// One service's connection to one broker.
import { BrokerError, type Broker, type Destination } from '../../../brokers/broker.js';
import { openBroker, type BrokerScheme } from '../../../brokers/drivers.js';
import type { MessageRequest } from '../../../core/http/broker-request.js';
import { asError } from '../../../core/http/errors.js';
import { BACKGROUND } from '../../../core/time/context.js';
import type { Address } from '../../targets/address.js';
import type { TransportSettings } from '../options.js';
import type { CallListener, Origin, PendingCall, UpstreamRequest } from '../types.js';
import { Feeds } from './feeds.js';
import { FollowCall } from './follow-call.js';
import type { BrokerLink } from './link.js';
import { MessageCall } from './message-call.js';
import { ProbeCall } from './probe-call.js';

const MAX_KNOWN_ROUTES = 1000;

export class BrokerOrigin implements Origin, BrokerLink {
  readonly destination: Destination;

  private broker: Broker | undefined = undefined;
  private readonly feeds = new Map<string, Feeds>();
  /** Operations that have been seen to reach a worker. */
  private readonly routes = new Set<string>();
  private users = 0;
  private draining = false;

  constructor(
    private readonly address: Address,
    private readonly settings: TransportSettings,
  ) {
    this.destination = settings.destination!;
  }

  send(request: UpstreamRequest, listener: CallListener): PendingCall {
    const { message } = request;
    if (!message) return new ProbeCall(request, listener).start(this);
    if (message.kind === 'message') return new MessageCall(request, listener, message, this).start();
    let feeds = this.feeds.get(message.pattern);
    if (!feeds) this.feeds.set(message.pattern, (feeds = new Feeds(this, message.pattern)));
    return new FollowCall(request, listener, message, feeds).start();
  }

  noteRoute(name: string): void {
    if (this.routes.size < MAX_KNOWN_ROUTES) this.routes.add(name);
  }

  /**
   * Whether it is the target's fault if the message finds no worker. Where each name has its own route, a client could
   * otherwise open the circuit with names that it made up.
   */
  expectsRoute({ name, listed }: MessageRequest): boolean {
    const { scheme } = this.address;
    const routedByName = scheme === 'nats' || scheme === 'tls' || this.destination.mode === 'events';
    return !routedByName || listed || this.routes.has(name);
  }

  /** An event stream would never finish, so it is ended, and its client connects again. */
  drain(): void {
    this.draining = true;
    for (const feeds of this.feeds.values()) feeds.end();
    this.closeIfDrained();
  }

  /** The connection stays open while `task` runs. It is shared, so it runs in no request's async context. */
  async use<Result>(task: (broker: Broker) => Promise<Result>): Promise<Result> {
    this.users++;
    try {
      return await BACKGROUND.run(() => task((this.broker ??= this.open())));
    } catch (error) {
      throw withoutUrls(asError(error));
    } finally {
      this.users--;
      this.closeIfDrained();
    }
  }

  private open(): Broker {
    const { connectTimeout, tls } = this.settings;
    const { scheme, brokerUrl } = this.address;
    return openBroker(scheme as BrokerScheme, { url: brokerUrl!, connectTimeout, ...(tls && { tls }) });
  }

  private closeIfDrained(): void {
    if (!this.draining || this.users > 0) return;
    this.broker?.close().catch(() => {});
    this.broker = undefined;
  }
}

/** A client library's error may quote the URL that it was given. */
function withoutUrls(error: Error): Error {
  if (!error.message.includes('://')) return error;
  const message = error.message.replace(/\w+:\/\/\S+/g, 'the broker');
  return error instanceof BrokerError ? new BrokerError(error.kind, error.sent, message) : new Error(message);
}
