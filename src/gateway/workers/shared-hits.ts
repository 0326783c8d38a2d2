// Sends all the rate-limit hits of one turn of the event loop to the primary in one message.
import type { LimitTable } from '../../stores/peers.js';
import type { RateLimitResult } from '../../stores/types.js';
import type { Channel } from './channel.js';
import type { Hits } from './shared-messages.js';

/** The most requests that wait for the primary. One more is refused. */
const MAX_WAITING = 50_000;

interface Waiter {
  resolve(result: RateLimitResult): void;
  reject(error: unknown): void;
}

export class HitBatcher {
  private batch = new Map<LimitTable, Hits & { waiters: Waiter[] }>();
  private waiting = 0;

  constructor(private readonly primary: Channel) {}

  hit(table: LimitTable, id: string, max: number): Promise<RateLimitResult> {
    if (this.waiting >= MAX_WAITING)
      return Promise.reject(new Error(`${MAX_WAITING} requests are waiting for the primary process`));
    if (this.batch.size === 0) setImmediate(() => void this.send());
    let hits = this.batch.get(table);
    if (!hits) this.batch.set(table, (hits = { table, ids: [], maxes: [], waiters: [] }));
    const { ids, maxes, waiters } = hits;
    ids.push(id);
    maxes.push(max);
    this.waiting++;
    return new Promise((resolve, reject) => waiters.push({ resolve, reject }));
  }

  private async send(): Promise<void> {
    const batch = [...this.batch.values()];
    this.batch = new Map();
    try {
      const answers = await this.primary.request(
        'shared:hits',
        batch.map(({ table, ids, maxes }) => ({ table, ids, maxes })),
      );
      batch.forEach(({ waiters }, index) => {
        const row = answers[index]!;
        waiters.forEach(({ resolve }, at) =>
          resolve({ allowed: row[3 * at] === 1, count: row[3 * at + 1]!, resetMs: row[3 * at + 2]! }),
        );
      });
    } catch (error) {
      for (const { waiters } of batch) for (const { reject } of waiters) reject(error);
    }
    for (const { waiters } of batch) this.waiting -= waiters.length;
  }
}
