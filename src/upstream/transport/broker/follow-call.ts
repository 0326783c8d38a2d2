// One client's stream of events.
import type { ServerResponse } from 'node:http';
import type { FollowRequest } from '../../../core/http/broker-request.js';
import { markEndless } from '../../../core/http/endless.js';
import { GatewayError } from '../../../core/http/errors.js';
import type { CallListener, UpstreamRequest } from '../types.js';
import { BrokerCall } from './broker-call.js';
import type { Follower } from './feed.js';
import type { Feeds } from './feeds.js';
import { HEARTBEAT } from './sse.js';

/** A client that falls further behind is dropped. Clients share the bytes of each event. */
const MAX_BACKLOG_BYTES = 2 * 1024 * 1024;

export interface ClientFollowRequest extends FollowRequest {
  /** The response that carries the stream. A call from code has none. */
  response?: ServerResponse | undefined;
}

export class FollowCall extends BrokerCall implements Follower {
  private backlog: Buffer[] = [];
  private backlogBytes = 0;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly asked: ClientFollowRequest,
    private readonly feeds: Feeds,
  ) {
    super(request, listener);
  }

  start(): this {
    try {
      this.feeds.join(this, this.asked.after);
    } catch (error) {
      this.fail(error);
    }
    return this;
  }

  wants(event: string): boolean {
    return this.asked.wants(event);
  }

  onListening(): void {
    if (this.state !== 'connecting') return;
    this.request.context.run(() => {
      this.beginStream();
      this.onReplyData(HEARTBEAT);
    });
    const { response } = this.asked;
    if (response) markEndless(response, () => this.state === 'receiving' && this.onOver(undefined));
  }

  onEvent(event: Buffer): void {
    this.onListening();
    if (this.state !== 'receiving') return;
    if (!this.paused && this.backlog.length === 0)
      return this.request.context.run(() => this.onReplyData(event));
    if (this.backlogBytes > MAX_BACKLOG_BYTES) {
      const error = new GatewayError('overloaded', { message: 'The client reads its events too slowly' });
      return this.request.context.run(() => this.cut(error));
    }
    this.backlog.push(event);
    this.backlogBytes += event.length;
  }

  onOver(error: unknown): void {
    this.request.context.run(() => (this.state === 'receiving' ? this.onReplyEnd() : this.fail(error)));
  }

  protected override resumeReading(): void {
    let written = 0;
    while (written < this.backlog.length && !this.paused) {
      const event = this.backlog[written++]!;
      this.backlogBytes -= event.length;
      this.onReplyData(event);
    }
    this.backlog.splice(0, written);
  }

  protected override release(): void {
    super.release();
    this.backlog = [];
    this.feeds.leave(this);
  }
}
