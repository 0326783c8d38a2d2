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

type Timers = Pick<typeof timers, 'setTimeout' | 'clearTimeout' | 'setImmediate'>;

/** Sinon's fake timers may be in place before the package loads. They keep the real ones on their clock. */
function real<Name extends keyof Timers>(name: Name): Timers[Name] {
  const { clock } = timers[name] as { clock?: Record<string, Timers[Name] | undefined> };
  return clock?.[`_${name}`] ?? timers[name];
}

/**
 * Node's own timers, taken when the package loads. All requests share a scheduler's timer, so a single call that went
 * to a test's fake timers, and was dropped with them, would stop every later time-out.
 */
export const systemClock: Clock = {
  now: () => performance.now(),
  setTimeout: real('setTimeout'),
  clearTimeout: real('clearTimeout'),
  afterPoll: real('setImmediate'),
};
