import { now } from '../core/time/alarm.js';
import type { ReplayStore } from './types.js';

/** When it is full it refuses, since forgetting an id early would let that id be used again. */
export class MemoryReplayStore implements ReplayStore {
  private readonly expiries = new Map<string, number>();
  private sweepAt = 0;

  constructor(private readonly maxIds = 200_000) {}

  claim(id: string, ttl: number): Promise<boolean> {
    const { expiries } = this;
    const time = now();
    if (time >= this.sweepAt) {
      this.sweepAt = time + 1000;
      for (const [known, expiry] of expiries) if (expiry <= time) expiries.delete(known);
    }
    if ((expiries.get(id) ?? 0) > time) return Promise.resolve(false);
    if (expiries.size >= this.maxIds)
      return Promise.reject(new Error(`${this.maxIds} one-time values are in use`));
    expiries.set(id, time + ttl);
    return Promise.resolve(true);
  }
}
