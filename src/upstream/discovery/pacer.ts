import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../../core/time/alarm.js';

/** Short enough for a change to land within a second, even under churn. */
const INTERVAL = 500;
const BURST = 2;

export const pause = (duration: number, signal: AbortSignal): Promise<void> =>
  sleep(duration, undefined, { signal, ref: false });

/** A token bucket for a watch's requests, so that a server that answers at once cannot cause a busy loop. */
export class Pacer {
  private fullAt = -Infinity;

  /** Rejects once the signal has aborted. */
  async turn(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const time = now();
    this.fullAt = Math.max(this.fullAt, time) + INTERVAL;
    const delay = this.fullAt - time - BURST * INTERVAL;
    if (delay > 0) await pause(delay, signal);
  }
}
