// The state that workers share. It lives in the primary, so it outlives any of them.
import { LRUCache } from 'lru-cache';
import { now } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import { UsedTokens } from '../../policies/auth/used-tokens.js';
import { SlidingWindows } from '../../policies/rate-limit/window.js';
import { MemoryInstances } from '../../stores/memory-instances.js';
import { MemoryReplayStore } from '../../stores/memory-replay-store.js';
import type { TokenUse } from '../../stores/peers.js';
import type { Channel, Payload } from './channel.js';
import { recordDrain, type Drain, type Hits } from './shared-messages.js';

/** Each is bounded by its `maxBytes`. Past this many, the one that has been quiet for longest starts afresh. */
const MAX_LIMITS = 10_000;
const MAX_TOKEN_SCOPES = 1000;
const SWEEP_INTERVAL = 10_000;
/** The longest that a write waits for a worker that is stuck. That worker applies the change when it wakes. */
const RELAY_TIMEOUT = 2000;

export class SharedState {
  private readonly members = new Set<Channel>();
  private readonly limits = new LRUCache<string, { windows: SlidingWindows; idleAt: number }>({
    max: MAX_LIMITS,
  });
  private readonly tokens = new Map<string, UsedTokens>();
  private readonly nonces = new MemoryReplayStore();
  private readonly instances = new MemoryInstances();
  private readonly drains = new Map<string, Drain>();
  private sweepAt = 0;

  serve(worker: Channel): void {
    worker.handle('shared:join', () => {
      this.members.add(worker);
      worker.onClose(() => this.members.delete(worker));
      for (const drain of this.drains.values()) worker.notify('shared:drain', drain);
    });
    worker.handle('shared:hits', (batch) => batch.map((hits) => this.count(hits)));
    worker.handle('shared:token', (use) => this.useToken(use));
    worker.handle('shared:claim', ({ id, ttl }) => this.nonces.claim(id, ttl));
    worker.handle('shared:renew', ({ key, ttl }) => this.instances.renew(key, ttl));
    worker.handle('shared:instances', () => this.instances.list());
    worker.handle('shared:instance', (instance) => {
      this.instances.set(instance);
      // It is stored, and a worker that misses this reads it within a second.
      return this.relay(worker, 'shared:instance', instance).catch(() => {});
    });
    worker.handle('shared:cache', (change) => this.relay(worker, 'shared:cache', change));
    worker.handle('shared:drain', (drain) => this.setDrain(drain, worker));
  }

  setDrain(drain: Drain, from?: Channel): void {
    recordDrain(this.drains, drain);
    for (const member of this.members) member.notify('shared:drain', { ...drain, own: member === from });
  }

  private count({ table: { name, windowMs, maxBytes }, ids, maxes }: Hits): number[] {
    const time = now();
    if (time >= this.sweepAt) this.sweep(time);
    const key = `${windowMs} ${maxBytes} ${name}`;
    let limit = this.limits.get(key);
    if (!limit)
      this.limits.set(key, (limit = { windows: new SlidingWindows(windowMs, maxBytes), idleAt: 0 }));
    limit.idleAt = time + windowMs;
    const results: number[] = [];
    for (let at = 0; at < ids.length; at++) {
      const { allowed, count, resetMs } = limit.windows.hit(ids[at]!, maxes[at]!, time);
      results.push(allowed ? 1 : 0, count, Math.ceil(resetMs));
    }
    return results;
  }

  /** Frees the limits whose counts have all run out, such as those that a reload removed. */
  private sweep(time: number): void {
    this.sweepAt = time + SWEEP_INTERVAL;
    for (const [key, { idleAt }] of [...this.limits]) if (idleAt <= time) this.limits.delete(key);
  }

  private useToken({ scope, maxTokens, id, until }: TokenUse): 'first' | 'used' | 'full' {
    const key = `${maxTokens} ${scope}`;
    let used = this.tokens.get(key);
    if (!used && this.tokens.size >= MAX_TOKEN_SCOPES)
      throw new Error(`Workers can share the tokens of ${MAX_TOKEN_SCOPES} different guards`);
    if (!used) this.tokens.set(key, (used = new UsedTokens(maxTokens)));
    try {
      return used.claim(id, until) ? 'first' : 'used';
    } catch {
      return 'full';
    }
  }

  private async relay<K extends 'shared:instance' | 'shared:cache'>(
    from: Channel,
    kind: K,
    payload: Payload<K>,
  ): Promise<void> {
    const others = [...this.members].filter((member) => member !== from);
    const answers = others.map((member) =>
      member.request(kind, payload).catch((error: unknown) => {
        // A worker that has died has nothing left to put right.
        if (!member.closed) throw error;
      }),
    );
    await within(RELAY_TIMEOUT, Promise.all(answers), 'Another worker');
  }
}
