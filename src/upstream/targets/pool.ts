// Owns a service's targets. Discovery says who exists, policies say who is fit, and a strategy picks among those.
import { now } from '../../core/time/alarm.js';
import { parseBrokerUrl, parseHttpTarget } from './address.js';
import type { TargetInput } from './options.js';
import { BACKUP_PRIORITY, Target, type UnfitReason } from './target.js';

export interface PoolWatcher {
  added?(target: Target): void;
  /** Its attempts run on to their end. */
  removed?(target: Target): void;
}

export interface Membership {
  primaries: readonly TargetInput[];
  backups: readonly TargetInput[];
  /** By URL; these win over the weights in the lists. */
  weights: Readonly<Record<string, number>>;
}

export class TargetPool {
  targets: readonly Target[] = [];

  private membership: Membership = { primaries: [], backups: [], weights: {} };
  private byUrl = new Map<string, Target>();
  private readonly watchers = new Set<PoolWatcher>();
  private fitTargets: readonly Target[] | undefined;
  private healthyFound: boolean | undefined;

  /** The fit targets of the best priority that has any. The same array until something changes. */
  get fit(): readonly Target[] {
    return (this.fitTargets ??= this.best((target) => target.unfit === 0));
  }

  get anyHealthy(): boolean {
    return (this.healthyFound ??= this.targets.some(({ healthy, weight }) => healthy && weight > 0));
  }

  get primaryUrls(): string[] {
    return this.targets.filter((target) => target.priority !== BACKUP_PRIORITY).map((target) => target.url);
  }

  /** The targets that pass `test` and take traffic, of the best priority that has any. */
  best(test: (target: Target) => boolean): Target[] {
    let found: Target[] = [];
    for (const target of this.targets) {
      if (target.weight === 0 || !test(target)) continue;
      const priority = found[0]?.priority ?? Infinity;
      if (target.priority < priority) found = [target];
      else if (target.priority === priority) found.push(target);
    }
    return found;
  }

  /** The URLs must have been checked. Returns whether a target, weight or priority changed. */
  update(change: Partial<Membership>): boolean {
    const { primaries, backups, weights } = (this.membership = { ...this.membership, ...change });
    const before = this.byUrl;
    const after = new Map<string, Target>();
    const added: Target[] = [];
    let changed = false;

    const place = (input: TargetInput, fixedPriority?: number): void => {
      const {
        url,
        weight: listed = 1,
        priority: rank = 0,
      } = typeof input === 'string' ? { url: input } : input;
      const address = parseHttpTarget(url) ?? parseBrokerUrl(url)!;
      if (after.has(address.label)) return;
      let target = before.get(address.label);
      // A broker's credentials belong to its connection, so new ones make a new target.
      if (!target || target.address.brokerUrl !== address.brokerUrl)
        added.push((target = new Target(address)));
      const weight = weights[url] ?? weights[address.label] ?? listed;
      const priority = fixedPriority ?? rank;
      changed ||= target.weight !== weight || target.priority !== priority;
      target.address = address;
      target.weight = weight;
      target.priority = priority;
      after.set(address.label, target);
    };
    for (const input of primaries) place(input);
    for (const input of backups) place(input, BACKUP_PRIORITY);

    const removed = this.targets.filter((target) => after.get(target.url) !== target);
    if (!changed && added.length === 0 && removed.length === 0) return false;
    this.byUrl = after;
    this.targets = [...after.values()];
    this.fitTargets = this.healthyFound = undefined;
    this.announce(added, removed, before.size > 0 ? now() : -Infinity);
    return true;
  }

  setUnfit(target: Target, reason: UnfitReason, unfit: boolean): void {
    const bits = unfit ? target.unfit | reason : target.unfit & ~reason;
    if (bits === target.unfit) return;
    target.unfit = bits;
    if (bits === 0) target.fitSince = now();
    this.fitTargets = this.healthyFound = undefined;
  }

  /** Tells the watcher of the present targets too. Returns the function that ends the watch. */
  watch(watcher: PoolWatcher): () => void {
    this.watchers.add(watcher);
    for (const target of this.targets) watcher.added?.(target);
    return () => this.watchers.delete(watcher);
  }

  private announce(added: Target[], removed: Target[], joinedAt: number): void {
    for (const target of removed) {
      target.removed = true;
      for (const watcher of this.watchers) watcher.removed?.(target);
    }
    for (const target of added) {
      target.fitSince = joinedAt;
      for (const watcher of this.watchers) watcher.added?.(target);
    }
  }
}
