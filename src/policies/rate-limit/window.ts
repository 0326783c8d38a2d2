// A sliding window that never lets more than `max` through, in memory that does not grow with `max`.
//
// Each key has a log of groups: the time of a group's last request, and how many it holds. With a small `max` each
// request is a group, and the log is exact. With a large one, requests in the same sixtieth of the window share a
// group, which leaves when its last request does. So a request may be counted a little too long, but never too
// short. Weighing two fixed windows would need less memory, but lets nearly twice `max` through after a late burst.
import { WINDOW_SLICES } from '../../stores/redis-window.js';
import type { RateLimitResult } from '../../stores/types.js';

/** Time and count of each group in turn, oldest first. */
type Log = number[];

/** What V8 needs for a key besides its characters and numbers: a slot in a half-empty Map, and three object headers. */
const KEY_BYTES = 136;
const NO_LOG: Log = [];

const bytesOf = (key: string, log: Log): number => KEY_BYTES + 2 * key.length + 8 * log.length;

/**
 * Keys live in two generations, and move to the young one when they are seen. The old one is dropped whole, when a
 * window has passed or memory is full. That needs no timer, no sweep and no list of keys by age.
 */
export class SlidingWindows {
  private young = new Map<string, Log>();
  private old = new Map<string, Log>();
  private youngBytes = 0;
  private youngSince = -Infinity;

  constructor(
    private readonly windowMs: number,
    private readonly maxBytes: number,
  ) {}

  hit(key: string, max: number, time: number): RateLimitResult {
    const { windowMs } = this;
    if (time - this.youngSince >= windowMs || this.youngBytes >= this.maxBytes / 2) this.age(time);
    const held = this.young.get(key);
    let log = held ?? this.old.get(key) ?? NO_LOG;

    let first = 0;
    while (first < log.length && log[first]! <= time - windowMs) first += 2;
    let count = 0;
    for (let at = first + 1; at < log.length; at += 2) count += log[at]!;

    const allowed = count < max;
    if (allowed) {
      const last = log.length - 2;
      const slice = windowMs / WINDOW_SLICES;
      if (count > 0 && max > WINDOW_SLICES && Math.floor(log[last]! / slice) === Math.floor(time / slice)) {
        log[last] = time;
        log[last + 1]!++;
      } else {
        // Unlike push, this leaves no spare room, so `bytesOf` is true.
        log = count === 0 ? [time, 1] : log.slice(first).concat([time, 1]);
        first = 0;
      }
      count++;
    }
    if (count === 0) return { allowed, count, resetMs: windowMs };
    if (log !== held) this.hold(key, log, held);

    // After `max` has been lowered, more than one group may have to leave before there is room.
    for (let left = count - log[first + 1]!; left >= max && first + 2 < log.length; left -= log[first + 1]!)
      first += 2;
    return { allowed, count, resetMs: log[first]! + windowMs - time };
  }

  private hold(key: string, log: Log, held: Log | undefined): void {
    this.youngBytes += bytesOf(key, log) - (held ? bytesOf(key, held) : 0);
    // A key that was cut from a header keeps all of that header alive. A copy does not.
    this.young.set(held || key.length < 13 ? key : Buffer.from(key, 'utf16le').toString('utf16le'), log);
  }

  private age(time: number): void {
    this.old = this.young;
    this.young = new Map();
    this.youngBytes = 0;
    this.youngSince = time;
  }
}
