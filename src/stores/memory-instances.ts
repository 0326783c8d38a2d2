import { now } from '../core/time/alarm.js';
import type { StoredInstance } from './types.js';

/** The registrations that workers share. Those that have left count too, until their `ttl` is over. */
const MAX_INSTANCES = 100_000;

export class MemoryInstances {
  private readonly rows = new Map<string, { value: string; expiresAt: number }>();

  set({ key, value, ttl }: StoredInstance): void {
    const { rows } = this;
    if (rows.size >= MAX_INSTANCES && !rows.has(key))
      throw new Error(`${MAX_INSTANCES} registrations are held already`);
    rows.set(key, { value, expiresAt: now() + ttl });
  }

  renew(key: string, ttl: number): string | undefined {
    const row = this.rows.get(key);
    if (!row || row.expiresAt <= now()) return undefined;
    row.expiresAt = now() + ttl;
    return row.value;
  }

  /** Also drops what has expired. Every worker calls it at least once a second. */
  list(): StoredInstance[] {
    const time = now();
    for (const [key, { expiresAt }] of this.rows) if (expiresAt <= time) this.rows.delete(key);
    return [...this.rows].map(([key, { value, expiresAt }]) => ({ key, value, ttl: expiresAt - time }));
  }
}
