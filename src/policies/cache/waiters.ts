// The requests that wait for another's fetch. Each gets the entry only if the cache could have given it one.
import type { GatewayError } from '../../core/http/errors.js';
import type { AbortListener } from '../../core/http/exchange.js';
import { now, type Alarm, type AlarmOwner } from '../../core/time/alarm.js';
import type { Entry, EntryHead } from './entry.js';
import type { CacheRequest } from './request.js';
import { isMeantFor, judge } from './reuse.js';
import { variantOf } from './vary.js';
import type { Scheduler } from '../../core/time/scheduler.js';

/** How long they wait for a body of unknown length, which may be endless, or for one that has gone silent. */
const PATIENCE = 1000;
/** How long they wait for a body that keeps coming and is known to fit. */
const LONGEST_WAIT = 5000;
const MAX_WAITERS = 10_000;

export type Release =
  | { kind: 'entry'; entry: Entry; verdict: 'fresh' | 'stale' }
  /** The reply is another variant, so the waiter may as well wait with its own kind. */
  | { kind: 'variant'; vary: readonly string[] }
  | { kind: 'alone' | 'failed' };

interface Waiter extends AbortListener {
  request: CacheRequest;
  resolve(release: Release): void;
  verdict?: 'fresh' | 'stale' | undefined;
}

export interface WaitersOwner {
  readonly request: CacheRequest;
  onWaiterLeft(error: GatewayError): void;
  /** The body takes too long, and all of them have been let go. */
  onWaitersGaveUp(): void;
}

export class Waiters implements AlarmOwner {
  private readonly all = new Set<Waiter>();
  private readonly alarm: Alarm;
  private closed = false;
  private head: EntryHead | undefined = undefined;
  private entry: Entry | undefined = undefined;
  private latest = 0;

  constructor(
    private readonly owner: WaitersOwner,
    scheduler: Scheduler,
  ) {
    this.alarm = scheduler.alarm(this);
  }

  get size(): number {
    return this.all.size;
  }

  get open(): boolean {
    return !this.closed && this.all.size < MAX_WAITERS;
  }

  join(request: CacheRequest): Promise<Release> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        request,
        resolve,
        onAbort: (error) => {
          this.all.delete(waiter);
          reject(error);
          this.owner.onWaiterLeft(error);
        },
      };
      this.all.add(waiter);
      request.exchange.watch(waiter);
      if (this.head) this.screen(waiter, this.head);
      if (this.entry) this.deliver(this.entry);
    });
  }

  /** The reply can be stored. Those that it cannot serve need not wait for its body. */
  expect(head: EntryHead): void {
    this.head = head;
    for (const waiter of this.all) this.screen(waiter, head);
  }

  awaitBody(sized: boolean): void {
    this.latest = now() + Math.min(sized ? LONGEST_WAIT : PATIENCE, this.owner.request.exchange.timeout / 2);
    this.onProgress();
  }

  onProgress(): void {
    if (!this.closed) this.alarm.set(Math.min(now() + PATIENCE, this.latest));
  }

  onAlarm(): void {
    this.dismiss('alone');
    this.owner.onWaitersGaveUp();
  }

  /** Also to those that come while the entry is on its way to a shared store. */
  deliver(entry: Entry): void {
    this.entry = entry;
    this.alarm.clear();
    for (const waiter of this.all) this.release(waiter, { kind: 'entry', entry, verdict: waiter.verdict! });
  }

  /** All at once, so that none queues behind another. */
  dismiss(kind: 'alone' | 'failed'): void {
    this.closed = true;
    this.alarm.clear();
    for (const waiter of this.all) this.release(waiter, { kind });
  }

  private screen(waiter: Waiter, head: EntryHead): void {
    const { request } = waiter;
    const { vary } = head;
    if (variantOf(vary, request.exchange) !== variantOf(vary, this.owner.request.exchange))
      return this.release(waiter, { kind: 'variant', vary });
    waiter.verdict = isMeantFor(head, request) ? judge(head, request.directives, Date.now()) : undefined;
    // `timeout` is for headers, and they have come.
    if (waiter.verdict) request.exchange.stopClock();
    else this.release(waiter, { kind: 'alone' });
  }

  private release(waiter: Waiter, release: Release): void {
    const { exchange } = waiter.request;
    this.all.delete(waiter);
    exchange.unwatch(waiter);
    // The target is answering, so time spent waiting for an unusable reply does not count against the timeout.
    if (release.kind !== 'failed' || this.head) exchange.startClock();
    waiter.resolve(release);
  }
}
