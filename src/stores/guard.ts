// Stands between a policy and a store that may be down, frozen or the user's own.
import { asError } from '../core/http/errors.js';
import type { PolicyContext, Resource } from '../core/policy/context.js';
import { Alarm, now } from '../core/time/alarm.js';
import { backoff } from '../core/time/backoff.js';
import { within } from '../core/time/within.js';
import { STORE_TIMEOUT, type StoreLifecycle } from './types.js';

/** Where failures go: a service's counters and events, or a function for code that has no service. */
export type StoreReporter = Pick<PolicyContext, 'counters' | 'events'> | ((error: Error) => void);

const FAILURES_TO_REST = 3;
const SHORTEST_REST = 200;
const LONGEST_REST = 1000;

/** One instance, because a store that is resting may be asked thousands of times a second. */
const RESTING = new Error('The store keeps failing, and is not being called for a moment');

/**
 * Stores with a call that is overdue and still unanswered. Other guards keep away meanwhile, so that a request
 * does not wait once for the rate limit and again for the cache.
 */
const silences = new WeakMap<object, { noticedBy: object; until: number }>();

/** Holds the store open until `close`. Keep it with `context.keep(name, store, () => new StoreGuard(store, context))`. */
export class StoreGuard<Store extends StoreLifecycle> implements Resource {
  private failures = 0;
  private rests = 0;
  private restUntil = 0;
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
    const silence = silences.get(store);
    if (time < this.restUntil || (silence && silence.noticedBy !== this && time < silence.until)) {
      if (typeof this.reporter !== 'function') this.reporter.counters.storeErrors++;
      return Promise.reject(RESTING);
    }
    if (this.failures >= FAILURES_TO_REST) this.rest();
    let answer: Promise<T> | undefined;
    return this.insist(() => (answer = Promise.resolve(work(store))), STORE_TIMEOUT).catch(
      (error: unknown) => {
        if (answer) this.noteSilence(answer);
        throw error;
      },
    );
  }

  /** As `call`, but also while the store rests, and with a limit of its own. For work such as a purge. */
  async insist<T>(work: (store: Store) => T | PromiseLike<T>, limit: number): Promise<T> {
    try {
      const result = await within(limit, Promise.resolve(work(this.store)), 'The store');
      this.failures = this.rests = this.restUntil = 0;
      return result;
    } catch (thrown) {
      if (++this.failures === FAILURES_TO_REST) this.rest();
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
      const at = now() + backoff(tries, SHORTEST_REST, LONGEST_REST);
      await this.unlessClosed(new Promise<void>((onAlarm) => (alarm = new Alarm({ onAlarm })).set(at)));
      alarm?.clear();
    }
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    for (const wake of this.waiting) wake();
    await this.release?.();
  }

  /** For an answer that was a failure, the silence ends before anyone sees it. */
  private noteSilence(answer: Promise<unknown>): void {
    const silence = { noticedBy: this, until: now() + SHORTEST_REST };
    const end = (): unknown => silences.get(this.store) === silence && silences.delete(this.store);
    silences.set(this.store, silence);
    answer.then(end, end);
  }

  private rest(): void {
    this.restUntil = now() + backoff(++this.rests, SHORTEST_REST, LONGEST_REST);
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
