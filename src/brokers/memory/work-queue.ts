// A bounded queue whose consumers take turns. Calls, jobs and shared events all wait in one.
import { BACKGROUND, backgroundTimeout } from '../../core/time/context.js';
import type { Message, Subscription } from '../broker.js';
import { full, MAX_HELD, MAX_HELD_BYTES, sizeOf } from './limits.js';

const FIRST_RETRY_DELAY = 100;
const MAX_RETRY_DELAY = 30_000;

interface Consumer<Item> {
  concurrency: number;
  running: Set<Promise<void>>;
  take(item: Item): Promise<void>;
}

export class WorkQueue<Item extends { message: Message }> {
  /** Each item has its size here from `add` until `remove`. One that is set aside is never removed. */
  private readonly held = new Map<Item, number>();
  private readonly waiting = new Set<Item>();
  private readonly consumers = new Set<Consumer<Item>>();
  private bytes = 0;
  private scheduled = false;

  get workers(): number {
    return this.consumers.size;
  }

  get depth(): number {
    return this.waiting.size;
  }

  hasRoom(message: Message): boolean {
    return this.held.size < MAX_HELD && this.bytes + sizeOf(message) <= MAX_HELD_BYTES;
  }

  add(item: Item): void {
    if (!this.hasRoom(item.message)) throw full('the queue is full');
    const size = sizeOf(item.message);
    this.held.set(item, size);
    this.bytes += size;
    this.enqueue(item);
  }

  remove(item: Item): void {
    this.bytes -= this.held.get(item) ?? 0;
    this.held.delete(item);
    this.waiting.delete(item);
  }

  retry(item: Item, attempt: number): void {
    const delay = Math.min(FIRST_RETRY_DELAY * 2 ** (attempt - 1), MAX_RETRY_DELAY);
    backgroundTimeout(() => this.enqueue(item), delay);
  }

  /** `take` must not reject. If this was the last consumer, `onDeserted` gets what still waits. */
  consume(
    concurrency: number,
    take: (item: Item) => Promise<void>,
    onDeserted?: (waiting: Item[]) => void,
  ): Subscription {
    const consumer: Consumer<Item> = { concurrency, take, running: new Set() };
    this.consumers.add(consumer);
    this.schedule();
    return {
      close: async () => {
        if (this.consumers.delete(consumer) && this.workers === 0) onDeserted?.([...this.waiting]);
        await Promise.all(consumer.running);
      },
    };
  }

  private enqueue(item: Item): void {
    this.waiting.add(item);
    this.schedule();
  }

  /** As over a network, a handler runs later than the send, and outside the sender's async context. */
  private schedule(): void {
    if (this.scheduled || this.waiting.size === 0) return;
    this.scheduled = true;
    BACKGROUND.run(() => setImmediate(() => this.dispatch()));
  }

  private dispatch(): void {
    this.scheduled = false;
    for (const item of this.waiting) {
      const consumer = [...this.consumers].find(({ running, concurrency }) => running.size < concurrency);
      if (!consumer) return;
      this.waiting.delete(item);
      // To the back of the line.
      this.consumers.delete(consumer);
      this.consumers.add(consumer);
      const work = Promise.resolve(item)
        .then(consumer.take)
        .finally(() => {
          consumer.running.delete(work);
          this.schedule();
        });
      consumer.running.add(work);
    }
  }
}
