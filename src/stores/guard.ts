// A timeout and circuit breaker around a store, which may be down, frozen or written by the user.
import { asError } from '../core/http/errors.js';
import type { PolicyContext, Resource } from '../core/policy/context.js';
import { now, type Alarm } from '../core/time/alarm.js';
import { backoff } from '../core/time/backoff.js';
import { within } from '../core/time/within.js';
import { STORE_TIMEOUT, type StoreLifecycle } from './types.js';
import { processScheduler } from '../core/time/scheduler.js';

/** Where failures go: a service's counters and events, or a function for code that has no service. */
export type StoreReporter = Pick<PolicyContext, 'counters' | 'events'> | ((error: Error) => void);

const FAILURES_TO_PAUSE = 3;
const MIN_PAUSE = 200;
const MAX_PAUSE = 1000;

/** One shared error, because a paused store may be asked thousands of times a second. */
const PAUSED = new Error('The store keeps failing, and is not being called for a moment');

/**
 * Stores with a call that is overdue and still unanswered. Other guards keep away meanwhile, so that a request
 * does not wait once for the rate limit and again for the cache.
 */
const stalls = new WeakMap<object, { noticedBy: object; until: number }>();

/** Holds the store open until `close`. Keep it with `context.keep(name, store, () => new StoreGuard(store, context))`. */
export class StoreGuard<Store extends StoreLifecycle> implements Resource {
  private failures = 0;
  private pauses = 0;
  private pausedUntil = 0;
  private closed = false;
  private readonly release: (() => void | Promise<void>) | undefined;
  private readonly waiting = new Set<() => void>();

  constructor(
    readonly store: Store,
    private readonly reporter: StoreReporter,
  ) {
    this.release = store.retain?.();
  }

  /**
   * Rejects if the store fails or takes longer than `STORE_TIMEOUT`, which has then been reported. After a few
   * failures in a row it rejects at once, and lets only a probe through now and then.
   */
  call<T>(work: (store: Store) => T | PromiseLike<T>): Promise<T> {
    const { store } = this;
    const time = now();
    const stall = stalls.get(store);
    if (time < this.pausedUntil || (stall && stall.noticedBy !== this && time < stall.until)) {
      if (typeof this.reporter !== 'function') this.reporter.counters.storeErrors++;
      return Promise.reject(PAUSED);
    }
    if (this.failures >= FAILURES_TO_PAUSE) this.pause();
    let answer: Promise<T> | undefined;
    return this.insist(() => (answer = Promise.resolve(work(store))), STORE_TIMEOUT).catch(
      (error: unknown) => {
        if (answer) this.markStalled(answer);
        throw error;
      },
    );
  }

  /** Like `call`, but with its own timeout, and it runs even while calls are paused. For work such as a purge. */
  async insist<T>(work: (store: Store) => T | PromiseLike<T>, limit: number): Promise<T> {
    try {
      const result = await within(limit, Promise.resolve(work(this.store)), 'The store');
      this.failures = this.pauses = this.pausedUntil = 0;
      return result;
    } catch (thrown) {
      if (++this.failures === FAILURES_TO_PAUSE) this.pause();
      throw this.report(thrown);
    }
  }

  /** Also for a fault that only the caller can see, such as an entry that does not parse. */
  report(thrown: unknown): Error {
    const error = asError(thrown);
    const { reporter } = this;
    if (typeof reporter === 'function') {
      reporter(error);
    } else {
      reporter.counters.storeErrors++;
      void reporter.events.emit('store-error', error);
    }
    return error;
  }

  /** Resolves once the store is connected or the guard is closed. Each failure on the way is reported. */
  async ready(): Promise<void> {
    for (let tries = 1; !this.closed; tries++) {
      try {
        return await this.unlessClosed(this.store.ready?.());
      } catch (thrown) {
        this.report(thrown);
      }
      let alarm: Alarm | undefined;
      const at = now() + backoff(tries, MIN_PAUSE, MAX_PAUSE);
      await this.unlessClosed(
        new Promise<void>((onAlarm) => (alarm = processScheduler.alarm({ onAlarm })).set(at)),
      );
      alarm?.clear();
    }
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    for (const wake of this.waiting) wake();
    await this.release?.();
  }

  /** Makes other guards skip the store until `answer` settles. If it has already failed, that is at once. */
  private markStalled(answer: Promise<unknown>): void {
    const stall = { noticedBy: this, until: now() + MIN_PAUSE };
    const end = (): unknown => stalls.get(this.store) === stall && stalls.delete(this.store);
    stalls.set(this.store, stall);
    answer.then(end, end);
  }

  private pause(): void {
    this.pausedUntil = now() + backoff(++this.pauses, MIN_PAUSE, MAX_PAUSE);
  }

  private unlessClosed(work: Promise<void> | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.closed) resolve();
      this.waiting.add(resolve);
      Promise.resolve(work)
        .finally(() => this.waiting.delete(resolve))
        .then(resolve, reject);
    });
  }
}
