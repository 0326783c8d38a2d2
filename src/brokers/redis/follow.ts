// Gives every event of a stream to one subscriber, from now or from a place in its history.
import type { Redis } from 'ioredis';
import type { BrokerEvent, SubscribeOptions } from '../broker.js';
import { readEvent } from './format.js';
import type { Reader } from './subscription.js';
import { lastPosition, readAfter, START } from './streams.js';

const BATCH = 100;
const POSITION = /^\d{1,19}-\d{1,19}$/;

function isLater(one: string, other: string): boolean {
  const value = (position: string): bigint =>
    position.split('-').reduce((sum, part) => (sum << 64n) + BigInt(part), 0n);
  return value(one) > value(other);
}

export class Follower implements Reader {
  private position: string | undefined;
  private behind = false;

  constructor(
    private readonly key: string,
    private readonly options: SubscribeOptions,
    private readonly handle: (event: BrokerEvent) => Promise<void>,
  ) {
    this.position = options.after;
  }

  async join(client: Redis): Promise<void> {
    const { key, position } = this;
    const known = position !== undefined && POSITION.test(position);
    if (known && (position === START || (await client.xrange(key, position, position)).length > 0)) return;
    // The entry that we would continue from is gone, so later ones may be gone too.
    const last = await lastPosition(client, key);
    if (!known || isLater(position, last)) this.position = last;
    if (position !== undefined) this.options.onGap?.();
  }

  async read(client: Redis): Promise<() => Promise<unknown>> {
    if (this.behind) await this.join(client);
    const entries = await readAfter(client, this.key, this.position ?? START, BATCH);
    this.behind = entries.length === BATCH;
    this.position = entries.at(-1)?.[0].toString() ?? this.position;
    return () => Promise.allSettled(entries.map((entry) => this.handle(readEvent(entry))));
  }
}
