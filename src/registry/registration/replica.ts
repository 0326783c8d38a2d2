// Keeps this gateway's table and a shared store in step. The table serves on while the store is away.
import { StoreGuard } from '../../stores/guard.js';
import type { RegistrationStore, ReplayStore, StoredInstance } from '../../stores/types.js';
import { decodeInstance } from './instance.js';
import type { RegistrationSettings } from './options.js';
import type { InstanceTable } from './table.js';

/** No client's request waits for these calls, so they can be more patient than `STORE_TIMEOUT`. */
export const CALL_TIMEOUT = 1000;
/** Longer than Redis's own limit, so that reads never overlap and a frozen Redis cannot keep the process alive. */
const READ_TIMEOUT = 4000;
const MAX_UNSAVED = 20_000;
const RESAVE_BATCH = 500;

type Limits = Pick<RegistrationSettings, 'ttl' | 'maxInstances'>;

export class Replica {
  readonly guard: StoreGuard<RegistrationStore & ReplayStore>;
  /** Writes that the store has not confirmed. They take precedence over what is read from it. */
  private readonly unsaved = new Map<string, { text: string; ttl: number }>();
  /** For each read in progress, the keys written since it began. Its result is stale for those keys. */
  private readonly reads = new Set<Set<string>>();

  constructor(
    store: RegistrationStore & ReplayStore,
    private readonly table: InstanceTable,
    onError: (error: Error) => void,
  ) {
    this.guard = new StoreGuard(store, onError);
  }

  /** Never rejects: a write that fails is made again after the next good read. */
  async write(key: string, text: string, ttl: number): Promise<void> {
    const write = { text, ttl };
    this.unsaved.set(key, write);
    if (this.unsaved.size > MAX_UNSAVED) this.unsaved.delete(this.unsaved.keys().next().value!);
    for (const written of this.reads) written.add(key);
    try {
      await this.guard.insist((store) => store.setInstance(key, text, ttl), CALL_TIMEOUT);
      if (this.unsaved.get(key) === write) this.unsaved.delete(key);
    } catch {
      // The guard has reported it.
    }
  }

  /** Passes a heartbeat on, and learns whether the instance has joined or left through another gateway. */
  async renew(key: string, limits: Limits): Promise<void> {
    if (this.unsaved.has(key)) return;
    await this.trackWrites([], async (written) => {
      const text = await this.guard.insist((store) => store.renewInstance(key, limits.ttl), CALL_TIMEOUT);
      if (written.has(key) || (text !== undefined && this.applyStored(key, text, limits.ttl, limits))) return;
      const lease = this.table.leases.get(key);
      if (lease) await this.write(key, lease.text, limits.ttl);
    }).catch(() => {});
  }

  /** An instance that the store does not list is left to expire: the store may have restarted empty. */
  async pull(limits: Limits): Promise<void> {
    await this.trackWrites(this.unsaved.keys(), async (written) => {
      const rows = await this.guard.insist(async (store) => [...(await store.listInstances())], READ_TIMEOUT);
      for (const { key, value, ttl } of rows)
        if (!written.has(key)) this.applyStored(key, value, ttl, limits);
    });
    for (const [key, { text, ttl }] of [...this.unsaved].slice(0, RESAVE_BATCH))
      void this.write(key, text, ttl);
  }

  /** Takes another worker's write without waiting for the next read. */
  receive({ key, value, ttl }: StoredInstance, limits: Limits): void {
    if (this.unsaved.has(key)) return;
    for (const written of this.reads) written.add(key);
    this.applyStored(key, value, ttl, limits);
  }

  private async trackWrites(
    unconfirmed: Iterable<string>,
    read: (written: Set<string>) => Promise<void>,
  ): Promise<void> {
    const written = new Set(unconfirmed);
    this.reads.add(written);
    try {
      await read(written);
    } finally {
      this.reads.delete(written);
    }
  }

  /** Returns whether the text was valid. */
  private applyStored(key: string, text: string, left: number, { ttl, maxInstances }: Limits): boolean {
    const { table } = this;
    const known = table.leases.get(key);
    try {
      const instance = known?.text === text ? known.instance : decodeInstance(key, text);
      if (!instance) table.remove(key);
      else if (known || table.leases.size < maxInstances)
        table.put(instance, left, Date.now() - Math.max(0, ttl - left));
      return true;
    } catch (error) {
      this.guard.report(error);
      return false;
    }
  }
}
