// One subscription, the clients that it serves, and its latest events for those that come back.
import type { BrokerEvent } from '../../../brokers/broker.js';
import { frame, GAP } from './sse.js';

const MAX_RECENT_EVENTS = 1000;
const MAX_RECENT_BYTES = 1024 * 1024;

export interface Follower {
  wants(event: string): boolean;
  onListening(): void;
  onEvent(event: Buffer): void;
  onOver(error: unknown): void;
}

interface Recent {
  position: string;
  name: string;
  bytes: Buffer;
}

export class Feed {
  readonly followers = new Set<Follower>();
  /** Followers that are told of a gap as soon as the feed listens. */
  readonly owedGap = new WeakSet<Follower>();
  /** Resolves on `stop`. */
  readonly stopped: Promise<void>;
  stop!: () => void;
  listening = false;

  private recent: Recent[] = [];
  private recentBytes = 0;

  /** `start` is the position after which `recent` begins. */
  constructor(private start: string | undefined) {
    this.stopped = new Promise((resolve) => (this.stop = resolve));
  }

  /** Where its followers are now. */
  get position(): string | undefined {
    return this.recent.at(-1)?.position ?? this.start;
  }

  /** Whether it has every event that came after this one. */
  reaches(position: string): boolean {
    return position === this.start || this.recent.findLastIndex((event) => event.position === position) >= 0;
  }

  /** The feed must reach `after`. */
  add(follower: Follower, after: string | undefined): void {
    this.followers.add(follower);
    if (this.listening) follower.onListening();
    if (after === undefined) return;
    const missed = this.recent.slice(this.recent.findLastIndex(({ position }) => position === after) + 1);
    for (const { name, bytes } of missed) if (follower.wants(name)) follower.onEvent(bytes);
  }

  onListening(): void {
    this.listening = true;
    for (const follower of this.followers) {
      follower.onListening();
      if (this.owedGap.has(follower)) follower.onEvent(GAP);
    }
  }

  publish({ name, body, position }: BrokerEvent): void {
    const bytes = frame(name, body, position);
    if (position !== undefined) this.remember({ position, name, bytes });
    for (const follower of this.followers) if (follower.wants(name)) follower.onEvent(bytes);
  }

  onGap(): void {
    this.recent = [];
    this.recentBytes = 0;
    this.start = undefined;
    for (const follower of this.followers) follower.onEvent(GAP);
  }

  private remember(event: Recent): void {
    this.recent.push(event);
    this.recentBytes += event.bytes.length;
    while (this.recent.length > MAX_RECENT_EVENTS || this.recentBytes > MAX_RECENT_BYTES) {
      const { position, bytes } = this.recent.shift()!;
      this.start = position;
      this.recentBytes -= bytes.length;
    }
  }
}
