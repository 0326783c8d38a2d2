// A store's keys and values, as one service's records.
import { escapeUrl } from '../../core/http/path.js';
import type { StoreGuard } from '../../stores/guard.js';
import type { CacheStore } from '../../stores/types.js';
import { decodeRecord, encodeRecord, type StoredRecord } from './record-format.js';
import { digest, type Resource } from './request.js';

/** Its calls are not bounded in time: make them inside the guard's. */
export class Records {
  constructor(
    private readonly serviceId: string,
    private readonly guard: StoreGuard<CacheStore>,
  ) {}

  /** The quotes keep one service's keys from being a prefix of another's. */
  prefix(path: string): string {
    return JSON.stringify(this.serviceId) + escapeUrl(path);
  }

  /** The start of all of a resource's keys. Queries, hosts and headers may hold secrets, so only digests appear. */
  base({ path, name }: Resource): string {
    return `${this.prefix(path)} ${digest(name)}`;
  }

  /** The key of the list of mounts. It has no path in it, so a purge leaves it alone. */
  get mountsKey(): string {
    return `${this.prefix('')} mounts`;
  }

  /** A corrupt record is reported once, and removed. */
  async read(key: string): Promise<ReturnType<typeof decodeRecord>> {
    const bytes = await this.guard.store.getEntry(key);
    try {
      return bytes === undefined || bytes === null ? undefined : decodeRecord(key, bytes);
    } catch (error) {
      this.guard.report(error);
      await this.delete(key);
      return undefined;
    }
  }

  async write(key: string, expiresAt: number, record: StoredRecord, body?: Buffer): Promise<void> {
    const ttl = Math.max(1, Math.ceil(expiresAt - Date.now()));
    await this.guard.store.setEntry(key, encodeRecord(key, record, body), ttl);
  }

  async delete(key: string): Promise<void> {
    await this.guard.store.deleteEntry(key);
  }
}
