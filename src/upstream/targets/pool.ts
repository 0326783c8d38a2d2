// Owns a service's targets. Discovery says who exists, policies say who is fit, and a strategy picks among those.
import { now } from '../../core/time/alarm.js';
import { parseBrokerUrl, parseHttpTarget, targetLabel } from './address.js';
import { MAX_TARGETS, type TargetInput } from './options.js';
import { BACKUP_PRIORITY, Target, Unfit, type UnfitReason } from './target.js';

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
  /** By URL, so that a target which leaves the list and comes back is still drained. */
  private readonly drained = new Set<string>();
  private readonly watchers = new Set<PoolWatcher>();
  private fitTargets: readonly Target[] | undefined;
  private healthyFound: boolean | undefined;

  /** The fit targets of the best priority that has any. The same array until something changes. */
  get fit(): readonly Target[] {
    return (this.fitTargets ??= this.best((target) => target.unfit === 0));
  }

  get anyHealthy(): boolean {
    return (this.healthyFound ??= this.targets.some(({ healthy, inService }) => healthy && inService));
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
      if (this.drained.has(address.label)) target.unfit |= Unfit.Drained;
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

  /** Returns the target's name if that changed anything. Throws on a URL that is neither listed nor drained. */
  setDrained(url: string, drained: boolean): string | undefined {
    const label = typeof url === 'string' ? targetLabel(url) : undefined;
    if (label === undefined) throw new TypeError("Expected a target's URL");
    const known = [label, label.endsWith('/') ? label.slice(0, -1) : `${label}/`].find(
      (name) => this.byUrl.has(name) || this.drained.has(name),
    );
    if (known === undefined) throw new Error(`The service has no target ${JSON.stringify(label)}`);
    if (this.drained.has(known) === drained) return undefined;
    if (drained) this.drained.add(known);
    else this.drained.delete(known);
    const target = this.byUrl.get(known);
    if (target) this.setUnfit(target, Unfit.Drained, drained);
    if (this.drained.size > MAX_TARGETS) this.forgetOldestDrain();
    return known;
  }

  /** Tells the watcher of the present targets too. Returns the function that ends the watch. */
  watch(watcher: PoolWatcher): () => void {
    this.watchers.add(watcher);
    for (const target of this.targets) watcher.added?.(target);
    return () => this.watchers.delete(watcher);
  }

  private forgetOldestDrain(): void {
    for (const url of this.drained) if (!this.byUrl.has(url)) return void this.drained.delete(url);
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
