// In a shared store each resource has a random token, and an entry counts only while it bears the present one.
// So one delete invalidates every variant, with no search. And since the token is taken before the target is
// asked, a reply that was on its way during an invalidation, on any gateway, arrives with a token that is dead.
import { randomUUID } from 'node:crypto';
import { STORE_TIMEOUT } from '../../stores/types.js';
import { within } from '../../core/time/within.js';
import type { Generation } from './entries.js';
import type { Records } from './records.js';

/** How long a token lasts beyond what is known to need it. */
const LEASE = 120_000;
const FENCE_LIFE = 10_000;

const fenceKey = (base: string): string => `${base} fence`;

export class Generations {
  private readonly starting = new Map<string, Promise<Generation>>();
  private readonly extending = new Set<string>();

  constructor(private readonly records: Records) {}

  async current(base: string): Promise<Generation | undefined> {
    const record = await this.records.read(base);
    return record?.kind === 'generation' ? { token: record.token, expiresAt: record.expiresAt } : undefined;
  }

  /** Requests that miss together get the same one. `wait` is how long their target may take. */
  start(base: string, wait: number): Promise<Generation> {
    let started = this.starting.get(base);
    if (!started) {
      const generation = { token: randomUUID(), expiresAt: Date.now() + LEASE + wait };
      started = within(STORE_TIMEOUT, this.write(base, generation), 'The store')
        .then(() => generation)
        .finally(() => this.starting.delete(base));
      this.starting.set(base, started);
    }
    return started;
  }

  /**
   * Writing the token again could undo a delete that came just after it was read. So a fence is put up first,
   * which `end` takes down too, and if it is not there afterwards the token is deleted once more.
   */
  async extend(base: string, token: string, until: number): Promise<void> {
    const fence = { token: randomUUID(), expiresAt: Date.now() + FENCE_LIFE };
    await this.write(fenceKey(base), fence);
    if ((await this.current(base))?.token !== token) return;
    await this.write(base, { token, expiresAt: until + LEASE });
    if ((await this.current(fenceKey(base)))?.token !== fence.token) await this.records.delete(base);
  }

  /** Two extensions at once would take each other's fence for an invalidation. */
  async alone(base: string, work: () => Promise<unknown>): Promise<void> {
    if (this.extending.has(base)) return;
    this.extending.add(base);
    await work().finally(() => this.extending.delete(base));
  }

  async end(base: string): Promise<void> {
    this.starting.delete(base);
    await Promise.all([this.records.delete(fenceKey(base)), this.records.delete(base)]);
  }

  private write(key: string, generation: Generation): Promise<void> {
    return this.records.write(key, generation.expiresAt, { kind: 'generation', ...generation });
  }
}
