import { now } from '../../core/time/alarm.js';
import { authority } from '../../upstream/targets/address.js';
import { encodeInstance, instanceKey, type Instance } from './instance.js';

export interface Lease {
  readonly instance: Instance;
  /** The instance as a store holds it. */
  readonly text: string;
  /** By the monotonic clock. */
  expiresAt: number;
  /** By the wall clock, for people. */
  lastSeen: number;
}

/** The instances that this gateway knows of. */
export class InstanceTable {
  readonly leases = new Map<string, Lease>();
  private readonly byName = new Map<string, Set<Lease>>();
  private readonly changed = new Set<string>();
  private readonly turns = new WeakMap<Set<Lease>, number>();

  names(): string[] {
    return [...this.byName.keys()];
  }

  has(name: string): boolean {
    return this.byName.has(name);
  }

  of(name: string): Lease[] {
    return [...(this.byName.get(name) ?? [])];
  }

  /** An instance that restarts under a new id is listed twice for a while, but is one target. */
  addresses(name: string): string[] {
    return [...new Set(this.of(name).map(({ instance }) => authority(instance.host, instance.port)))];
  }

  /** Each of the name's instances in turn. */
  next(name: string): Lease | undefined {
    const group = this.byName.get(name);
    if (!group) return undefined;
    const turn = this.turns.get(group) ?? 0;
    this.turns.set(group, turn + 1);
    return [...group][turn % group.size];
  }

  put(instance: Instance, ttl: number, lastSeen = Date.now()): Lease {
    const key = instanceKey(instance);
    const text = encodeInstance(instance);
    const known = this.leases.get(key);
    if (known?.text === text) {
      known.expiresAt = Math.max(known.expiresAt, now() + ttl);
      known.lastSeen = Math.max(known.lastSeen, lastSeen);
      return known;
    }
    const lease = { instance, text, expiresAt: now() + ttl, lastSeen };
    const group = this.byName.get(instance.name) ?? new Set();
    if (known) group.delete(known);
    this.byName.set(instance.name, group.add(lease));
    this.leases.set(key, lease);
    this.changed.add(instance.name);
    return lease;
  }

  remove(key: string): void {
    const lease = this.leases.get(key);
    if (!lease) return;
    const { name } = lease.instance;
    const group = this.byName.get(name)!;
    this.leases.delete(key);
    group.delete(lease);
    if (group.size === 0) this.byName.delete(name);
    this.changed.add(name);
  }

  /** Removes what was due by `time`, and returns when the next is due. */
  expire(time: number): number {
    let next = Infinity;
    for (const [key, { expiresAt }] of this.leases) {
      if (expiresAt <= time) this.remove(key);
      else next = Math.min(next, expiresAt);
    }
    return next;
  }

  /** Gives every instance at least `ttl` more. */
  extendAll(ttl: number): void {
    for (const lease of this.leases.values()) lease.expiresAt = Math.max(lease.expiresAt, now() + ttl);
  }

  /** The names whose instances have changed since the last call. */
  takeChanges(): string[] {
    const names = [...this.changed];
    this.changed.clear();
    return names;
  }
}
