import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

/** The time and the timers that a scheduler runs on. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  setTimeout(task: () => void, delay: number): NodeJS.Timeout;
  clearTimeout(timer: NodeJS.Timeout | undefined): void;
  /** Runs a task after the event loop has polled its sockets. */
  afterPoll(task: () => void): void;
}

/**
 * Node's own timers, taken when the package loads. All requests share a scheduler's timer, so a single call that went
 * to a test's fake timers, and was dropped with them, would stop every later time-out.
 */
export const systemClock: Clock = {
  now: () => performance.now(),
  setTimeout: timers.setTimeout,
  clearTimeout: timers.clearTimeout,
  afterPoll: timers.setImmediate,
};
