// Shares one subscription among a service's clients. One that resumes from further back than that feed remembers
// gets another, from the broker's history, until it has caught up.
import { BrokerError, type BrokerEvent } from '../../../brokers/broker.js';
import { isOperation } from '../../../brokers/names.js';
import { nestEventData } from '../../../brokers/nestjs.js';
import { GatewayError } from '../../../core/http/errors.js';
import { Feed, type Follower } from './feed.js';
import type { BrokerLink } from './link.js';
import { GAP } from './sse.js';

const MAX_FEEDS = 100;
const POSITION = /^[\w.:-]{1,128}$/;

export class Feeds {
  private readonly feeds = new Set<Feed>();
  /** The feed that is known to be at the present. */
  private live: Feed | undefined = undefined;

  constructor(
    private readonly origin: BrokerLink,
    private readonly pattern: string,
  ) {}

  join(follower: Follower, after: string | undefined): void {
    if (after === undefined || !POSITION.test(after)) {
      const live = (this.live ??= this.open(undefined));
      live.add(follower, undefined);
      if (after !== undefined) this.reportGap(follower, live);
      return;
    }
    const reaching = [this.live, ...this.feeds].find((feed) => feed?.reaches(after));
    if (!reaching && this.feeds.size >= MAX_FEEDS)
      throw new GatewayError('overloaded', { headers: { 'retry-after': '1' } });
    (reaching ?? this.open(after)).add(follower, after);
  }

  leave(follower: Follower): void {
    for (const feed of this.feeds) {
      if (feed.followers.delete(follower) && feed.followers.size === 0) this.close(feed);
    }
  }

  end(): void {
    const error = new BrokerError('unavailable', false, 'The connection to the broker is closing');
    for (const feed of [...this.feeds]) for (const follower of this.close(feed)) follower.onOver(error);
  }

  private reportGap(follower: Follower, feed: Feed): void {
    if (feed.listening) follower.onEvent(GAP);
    else feed.owedGap.add(follower);
  }

  private open(after: string | undefined): Feed {
    const feed = new Feed(after);
    this.feeds.add(feed);
    this.origin
      .use(async (broker) => {
        // The first follower joins before any event can come.
        await Promise.resolve();
        const options = { ...(after !== undefined && { after }), onGap: () => feed.onGap() };
        const handle = (event: BrokerEvent): void => this.onEvent(feed, event);
        const subscription = await broker.subscribe(this.origin.destination, this.pattern, options, handle);
        feed.onListening();
        if (subscription.noHistory) this.makeLive(feed);
        await feed.stopped;
        await subscription.close();
      })
      .catch((error: unknown) => {
        // A position that the driver cannot read is the client's mistake, and must not count against the broker.
        const badPosition = after !== undefined && !(error instanceof BrokerError);
        for (const follower of this.close(feed)) {
          if (badPosition) this.join(follower, '');
          else follower.onOver(error);
        }
      });
    return feed;
  }

  /** Returns the followers that it had. */
  private close(feed: Feed): Follower[] {
    const followers = [...feed.followers];
    feed.followers.clear();
    feed.stop();
    this.feeds.delete(feed);
    if (this.live === feed) this.live = undefined;
    return followers;
  }

  private onEvent(feed: Feed, event: BrokerEvent): void {
    // Anyone may publish on the broker, and a name with a line break would write fields of its own.
    if (!this.feeds.has(feed) || !isOperation(event.name)) return;
    const nest = this.origin.destination.envelope === 'nestjs';
    feed.publish(nest ? { ...event, body: nestEventData(event.body) } : event);
    if (this.feeds.size > 1 && this.feeds.has(feed)) this.merge(feed);
  }

  /** Without history there are no positions at which feeds could meet, and each would keep its subscription. */
  private makeLive(feed: Feed): void {
    if (!this.feeds.has(feed)) return;
    const live = (this.live ??= feed);
    if (live === feed) return;
    for (const follower of this.close(feed)) {
      live.add(follower, undefined);
      if (!live.listening) live.owedGap.add(follower);
    }
  }

  /** Two feeds that have met need only one subscription. */
  private merge(feed: Feed): void {
    for (const other of this.feeds) {
      if (other === feed) continue;
      const [from, into] = feed === this.live ? [other, feed] : [feed, other];
      const { position } = from;
      if (position === undefined || !into.reaches(position)) continue;
      for (const follower of this.close(from)) {
        if (this.feeds.has(into)) into.add(follower, position);
        else follower.onOver(undefined);
      }
      if (!this.feeds.has(feed)) return;
    }
  }
}
