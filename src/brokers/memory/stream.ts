import { randomBytes } from 'node:crypto';
import type { BrokerEvent, Message, SubscribeOptions, Subscription } from '../broker.js';
import { matches } from '../names.js';
import { entryOf, full, MAX_HISTORY, MAX_HISTORY_BYTES, sizeOf } from './limits.js';
import { WorkQueue } from './work-queue.js';

interface Item {
  message: BrokerEvent;
  attempt: number;
}

/** The subscribers that share events, or one that gets them all. */
interface Group {
  pattern: string;
  durable: boolean;
  queue: WorkQueue<Item>;
  onGap: (() => void) | undefined;
}

/** The events under one name, and the latest of them as history. */
export class Stream {
  /** Tells this process's positions from those of an earlier one. */
  private readonly epoch = randomBytes(4).toString('hex');
  private readonly groups = new Map<string, Group>();
  private readonly history: BrokerEvent[] = [];
  private historyBytes = 0;
  private published = 0;
  private subscribed = 0;

  get listeners(): number {
    return [...this.groups.values()].reduce((sum, { queue }) => sum + queue.workers, 0);
  }

  publish(message: Message): void {
    const groups = [...this.groups.values()].filter(({ pattern }) => matches(pattern, message.name));
    // Before any group has it, so that a refusal proves that none did.
    if (groups.some(({ durable, queue }) => durable && !queue.hasRoom(message))) {
      throw full("a durable subscriber's queue is full");
    }
    const event = { ...message, position: `${this.epoch}-${++this.published}` };
    this.history.push(event);
    this.historyBytes += sizeOf(event);
    while (this.history.length > MAX_HISTORY || this.historyBytes > MAX_HISTORY_BYTES) {
      this.historyBytes -= sizeOf(this.history.shift()!);
    }
    for (const { queue, onGap } of groups) {
      if (queue.hasRoom(event)) queue.add({ message: event, attempt: 0 });
      else onGap?.();
    }
  }

  subscribe(
    pattern: string,
    { group: shared, after, onGap }: SubscribeOptions,
    handle: (event: BrokerEvent) => void | Promise<void>,
  ): Subscription {
    const durable = shared?.durable ?? false;
    const key = shared ? `${shared.service} ${pattern} ${durable}` : String(++this.subscribed);
    const { queue } = entryOf(this.groups, key, () => ({
      pattern,
      durable,
      onGap,
      queue: new WorkQueue<Item>(),
    }));
    if (after !== undefined && !shared) {
      for (const message of this.since(after, onGap)) {
        if (matches(pattern, message.name)) queue.add({ message, attempt: 0 });
      }
    }
    const take = async (item: Item): Promise<void> => {
      try {
        await handle(item.message);
      } catch {
        if (durable) {
          // After the last attempt it stays in the queue, set aside.
          if (++item.attempt < shared!.attempts) queue.retry(item, item.attempt);
          return;
        }
      }
      queue.remove(item);
    };
    return queue.consume(shared?.concurrency ?? Infinity, take, () => durable || this.groups.delete(key));
  }

  private since(position: string, onGap: (() => void) | undefined): BrokerEvent[] {
    const [, epoch, count] = /^(\w+)-(\d+)$/.exec(position) ?? [];
    const missed = this.published - Number(count);
    const known = epoch === this.epoch && missed >= 0;
    if (!known || missed > this.history.length) onGap?.();
    return known && missed > 0 ? this.history.slice(-missed) : [];
  }
}
