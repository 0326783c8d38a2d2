// Takes a target out for a while when it does clearly worse than its peers. It compares and has no fixed bar,
// so a service that is slow or failing as a whole loses no target.
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import { isServerFailure, type AttemptRecord, type TargetJudge } from '../targets/attempt.js';
import type { TargetPool } from '../targets/pool.js';
import { Unfit, type Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import type { OutlierSettings } from './options.js';
import { OutlierRecord, SLOW_MARGIN, slowThreshold } from './outlier-record.js';
import { backgroundTimeout } from '../../core/time/context.js';

/** A target is compared with at most this many others. */
const MAX_PEERS = 8;
const THRESHOLD_LIFETIME = 500;
/** A slow target that answers none of its sessions for this long is frozen, and loses them. */
const SESSION_PATIENCE = 1000;

class Entry {
  record = new OutlierRecord();
  /** Attempts up to this sequence number began before its last ejection ended. */
  since = 0;
  threshold = 0;
  thresholdUntil = 0;
  lastDuration = 0;
  restoredAt = -Infinity;
  /** How much longer its sticky requests may go unanswered, while it is ejected, before they move elsewhere. */
  patience = SESSION_PATIENCE;
  timer: NodeJS.Timeout | undefined = undefined;
}

export class OutlierDetector implements TargetJudge, Resource {
  /** Whether a target that is ejected as slow keeps its sessions. */
  sparesSessions = false;

  private readonly entries = new Map<Target, Entry>();
  private readonly unwatch: () => void;
  private closed = false;

  /** `settings` may be replaced while it runs. */
  constructor(
    private readonly pool: TargetPool,
    private readonly context: PolicyContext,
    public settings: OutlierSettings,
  ) {
    this.unwatch = pool.watch({ removed: (target) => this.forget(target) });
  }

  started({ target, startedAt }: AttemptRecord, expected: number): void {
    if (target.sessionsUntil === 0) return;
    const patience = this.entries.get(target)?.patience ?? SESSION_PATIENCE;
    target.sessionsUntil = Math.min(target.sessionsUntil, startedAt + expected + patience);
  }

  settled(attempt: AttemptRecord, excused: boolean, elapsed: number): void {
    const { target, outcome, sequence } = attempt;
    if (target.sessionsUntil > 0) this.reviewSessions(attempt, excused);
    const entry = outcome === 'void' || excused ? undefined : this.entryFor(attempt);
    if (!entry) return;
    const { record } = entry;
    if (isServerFailure(attempt)) return this.onFailure(target, entry);

    let slow: boolean;
    if (outcome === 'outrun') {
      // A healthy target rarely loses to a hedge that started later, so that counts twice.
      record.addSlow(sequence, Infinity);
      slow = record.addSlow(sequence, Infinity);
    } else {
      record.addResult(false);
      record.latencies.add(elapsed);
      if (elapsed <= SLOW_MARGIN || elapsed <= this.threshold(target, entry)) return record.addFast(sequence);
      slow = record.addSlow(sequence, elapsed);
    }
    if (slow && record.isSlowerThan(this.peers(target))) this.eject(target, entry, 'latency');
  }

  ended(attempt: AttemptRecord, error: Error | undefined, excused: boolean): void {
    const entry = error && !excused && this.entryFor(attempt);
    if (entry) this.onFailure(attempt.target, entry);
  }

  close(): void {
    this.unwatch();
    this.closed = true;
    for (const target of this.entries.keys()) this.forget(target);
  }

  private entryFor({ target, sequence }: AttemptRecord): Entry | undefined {
    let entry = this.entries.get(target);
    if (!entry && !target.removed && !this.closed) this.entries.set(target, (entry = new Entry()));
    return entry && !entry.timer && sequence > entry.since ? entry : undefined;
  }

  private onFailure(target: Target, entry: Entry): void {
    entry.record.addResult(true);
    if (entry.record.failsMoreThan(this.peers(target))) this.eject(target, entry, 'errors');
  }

  private threshold(target: Target, entry: Entry): number {
    if (now() > entry.thresholdUntil || entry.threshold === Infinity) {
      entry.threshold = slowThreshold(this.peers(target));
      entry.thresholdUntil = now() + THRESHOLD_LIFETIME;
    }
    return entry.threshold;
  }

  private peers(target: Target): OutlierRecord[] {
    const { fit } = this.pool;
    const start = Math.floor(Math.random() * fit.length);
    const peers: OutlierRecord[] = [];
    for (let step = 0; step < Math.min(fit.length, MAX_PEERS); step++) {
      const peer = fit[(start + step) % fit.length]!;
      const entry = peer === target ? undefined : this.entries.get(peer);
      if (entry) peers.push(entry.record);
    }
    return peers;
  }

  private mayEject(target: Target): boolean {
    const tier = this.pool.targets.filter(
      ({ priority, inService }) => priority === target.priority && inService,
    );
    const ejected = tier.filter(({ unfit }) => unfit & Unfit.Ejected).length;
    const allowed = Math.max(1, Math.floor(tier.length * this.settings.maxEjectionRatio));
    return ejected < allowed && tier.some((peer) => peer !== target && peer.unfit === 0);
  }

  private eject(target: Target, entry: Entry, reason: 'errors' | 'latency'): void {
    if (!this.mayEject(target)) return;
    const { ejectionTime, maxEjectionTime } = this.settings;
    const relapsed = now() - entry.restoredAt < maxEjectionTime;
    const duration = Math.max(ejectionTime, relapsed ? Math.min(entry.lastDuration * 2, maxEjectionTime) : 0);
    entry.lastDuration = duration;
    entry.timer = backgroundTimeout(() => this.restore(target, entry), duration);
    entry.patience = SESSION_PATIENCE;
    target.sessionsUntil = this.sparesSessions && reason === 'latency' ? Infinity : 0;
    this.pool.setUnfit(target, Unfit.Ejected, true);
    this.context.counters.ejections++;
    this.context.events.emit('target-ejected', target.url, { reason, duration });
  }

  /** An answer restarts the wait for a frozen target. A client abort pauses it, since no answer can follow. */
  private reviewSessions(attempt: AttemptRecord, excused: boolean): void {
    const { target, outcome } = attempt;
    const entry = this.entries.get(target);
    if (!entry) return;
    if (outcome === 'answered' && (excused || !isServerFailure(attempt))) entry.patience = SESSION_PATIENCE;
    else if (outcome === 'void' && target.keepsSessions)
      entry.patience = Math.min(entry.patience, target.sessionsUntil - now());
    else return;
    target.sessionsUntil = Infinity;
  }

  private restore(target: Target, entry: Entry): void {
    entry.timer = undefined;
    target.sessionsUntil = 0;
    entry.record = new OutlierRecord();
    entry.since = target.requests;
    entry.restoredAt = now();
    this.pool.setUnfit(target, Unfit.Ejected, false);
    this.context.events.emit('target-restored', target.url);
  }

  private forget(target: Target): void {
    clearTimeout(this.entries.get(target)?.timer);
    this.entries.delete(target);
    this.pool.setUnfit(target, Unfit.Ejected, false);
  }
}
