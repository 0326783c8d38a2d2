// One client's stream of events.
import type { FollowRequest } from '../../../core/http/broker-request.js';
import { markEndless } from '../../../core/http/endless.js';
import { GatewayError } from '../../../core/http/errors.js';
import { now, type Alarm } from '../../../core/time/alarm.js';
import type { CallListener, UpstreamRequest } from '../types.js';
import { BrokerCall } from './broker-call.js';
import type { Follower } from './feed.js';
import type { Feeds } from './feeds.js';
import { HEARTBEAT } from './sse.js';

/** A client that falls further behind is dropped. Clients share the bytes of each event. */
const MAX_BACKLOG_BYTES = 2 * 1024 * 1024;

export class FollowCall extends BrokerCall implements Follower {
  private backlog: Buffer[] = [];
  private backlogBytes = 0;
  private expiry: Alarm | undefined = undefined;

  constructor(
    request: UpstreamRequest,
    listener: CallListener,
    private readonly asked: FollowRequest,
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
    this.endWhenDue();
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
    this.expiry?.clear();
    this.backlog = [];
    this.feeds.leave(this);
  }

  /** A shutdown or the token's expiry ends the stream cleanly, so that the client connects again. */
  private endWhenDue(): void {
    if (this.state !== 'receiving') return;
    const { recipient, until } = this.asked;
    const end = (): void => {
      if (this.state === 'receiving') this.onOver(undefined);
    };
    if (until < Infinity) {
      this.expiry = this.request.scheduler.alarm({ onAlarm: end }, this.request.context);
      this.expiry.set(now() + until - Date.now());
    }
    markEndless(recipient, end);
  }
}
