// Entries in a store that gateways share. Nothing is kept here, so a purge on one gateway is a purge on all.
import type { Exchange } from '../../core/http/exchange.js';
import type { PolicyContext } from '../../core/policy/context.js';
import { StoreGuard } from '../../stores/guard.js';
import { STORE_TIMEOUT, type CacheStore } from '../../stores/types.js';
import { now } from '../../core/time/alarm.js';
import { within } from '../../core/time/within.js';
import type { CacheStatus, Entries, Found } from './entries.js';
import { Entry } from './entry.js';
import { Generations } from './generations.js';
import { MAX_MOUNTS, Mounts } from './mounts.js';
import { Records } from './records.js';
import { digest, type CacheRequest, type Resource } from './request.js';
import { hasValidator, usableUntil } from './storable.js';
import { NO_VARY, variantOf } from './vary.js';
import { backgroundTimeout } from '../../core/time/context.js';
import type { Received } from '../../core/http/received.js';

/** How long a stale entry is kept for the chance of a 304. */
const REVALIDATION_GRACE = 600_000;
const LONGEST_STAY = 30 * 86_400_000;
/** For work that no request waits for. */
const WRITE_TIMEOUT = 1000;
const PURGE_TIMEOUT = 30_000;
const MAX_OWED = 1000;
const RETRY_INTERVAL = 1000;
const UNREACHABLE: Found = { entry: undefined, vary: NO_VARY };

const ignore = (): void => {};

export class SharedEntries implements Entries {
  private readonly guard: StoreGuard<CacheStore>;
  private readonly records: Records;
  private readonly generations: Generations;
  /** How long each request has waited for the store so far. A fork has the same `received`. */
  private readonly waited = new WeakMap<Received, number>();
  /** Invalidations that failed, to be made again when the store answers. */
  private readonly owed = new Set<string>();
  private retry: NodeJS.Timeout | undefined = undefined;
  private closed = false;
  private readonly mounts = new Mounts();
  private sharing = false;
  private mountsChanged = false;

  constructor(store: CacheStore, context: PolicyContext) {
    this.guard = new StoreGuard(store, context);
    this.records = new Records(context.serviceId, this.guard);
    this.generations = new Generations(this.records);
  }

  async find(request: CacheRequest): Promise<Found> {
    if (this.mounts.note(request.exchange)) void this.shareMounts();
    const base = this.records.base(request);
    const found = await this.waitFor(request.exchange, () => this.lookUp(request, base));

    return found ?? UNREACHABLE;
  }

  accepts({ generation }: Found): boolean {
    return generation !== undefined;
  }

  async save(request: CacheRequest, { generation }: Found, { head, body }: Entry): Promise<void> {
    if (!generation) return;
    const { records, generations } = this;
    const { token } = generation;
    const base = records.base(request);
    const grace = hasValidator(head.headers) ? REVALIDATION_GRACE : 0;
    const until = Math.min(Math.max(usableUntil(head), Date.now()) + grace, Date.now() + LONGEST_STAY);
    await this.inBackground(() =>
      Promise.all([
        records.write(keyOf(base, request, head.vary), until, { kind: 'entry', token, head }, body),
        head.vary.length > 0 &&
          records.write(keyOf(base, request, NO_VARY), until, { kind: 'vary', names: head.vary }),
      ]),
    );
    if (until > generation.expiresAt)
      void generations.alone(base, () => this.inBackground(() => generations.extend(base, token, until)));
  }

  remove(request: CacheRequest, { vary }: Found): void {
    void this.inBackground(() => this.records.delete(keyOf(this.records.base(request), request, vary)));
  }

  async knownMounts(exchange: Exchange): Promise<string[]> {
    const shared = await this.waitFor(exchange, () => this.sharedMounts());
    return [...new Set([...(shared ?? []), ...this.mounts.list()])];
  }

  async invalidate(resources: readonly Resource[], exchange: Exchange): Promise<void> {
    const bases = resources.map((resource) => this.records.base(resource));
    const ended = await this.waitFor(exchange, () =>
      Promise.all(bases.map((base) => this.generations.end(base))),
    );
    if (!ended) this.owe(bases);
  }

  async purge(pathPrefix: string): Promise<void> {
    await this.guard.insist(async (store) => {
      // A search can miss what is written while it runs. After the first, no old token is left to write under.
      await store.deleteEntries(this.records.prefix(pathPrefix));
      await store.deleteEntries(this.records.prefix(pathPrefix));
    }, PURGE_TIMEOUT);
  }

  status(): CacheStatus {
    return { entries: 0, bytes: 0 };
  }

  ready(): Promise<void> {
    return this.guard.ready();
  }

  close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.retry);
    return this.guard.close();
  }

  private async sharedMounts(): Promise<readonly string[]> {
    const record = await this.records.read(this.records.mountsKey);
    return record?.kind === 'mounts' ? record.names : [];
  }

  /** For a process that writes by calls from code, and serves no clients from which to learn the mounts. */
  private async shareMounts(): Promise<void> {
    this.mountsChanged = true;
    if (this.sharing) return;
    this.sharing = true;
    while (this.mountsChanged && !this.closed) {
      this.mountsChanged = false;
      await this.inBackground(async () => {
        const shared = await this.sharedMounts();
        const names = [...new Set([...this.mounts.list().reverse(), ...shared])].slice(0, MAX_MOUNTS);
        await this.records.write(this.records.mountsKey, Date.now() + LONGEST_STAY, {
          kind: 'mounts',
          names,
        });
      });
    }
    this.sharing = false;
  }

  private async lookUp(request: CacheRequest, base: string): Promise<Found> {
    const { records, generations } = this;
    if (this.owed.has(base)) await this.pay(base);
    const [generation, first] = await Promise.all([
      generations.current(base),
      records.read(keyOf(base, request, NO_VARY)),
    ]);
    const vary = first?.kind === 'vary' ? first.names : NO_VARY;
    if (!generation)
      return { entry: undefined, vary, generation: await generations.start(base, request.exchange.timeout) };
    const record = vary.length > 0 ? await records.read(keyOf(base, request, vary)) : first;
    const current = record?.kind === 'entry' && record.token === generation.token;
    return { entry: current ? new Entry(record.head, record.body) : undefined, vary, generation };
  }

  /** All of one request's waits share `STORE_TIMEOUT`. Gives `undefined` for a failure, which the guard reports. */
  private async waitFor<T>({ received }: Exchange, work: () => Promise<T>): Promise<T | undefined> {
    const waited = this.waited.get(received) ?? 0;
    const startedAt = now();
    try {
      if (waited >= STORE_TIMEOUT) return undefined;
      const call = this.guard.call(work);
      return await (waited === 0 ? call : within(STORE_TIMEOUT - waited, call, 'The store'));
    } catch {
      return undefined;
    } finally {
      this.waited.set(received, waited + now() - startedAt);
    }
  }

  private inBackground(work: () => Promise<unknown>): Promise<void> {
    return this.guard.insist(work, WRITE_TIMEOUT).then(ignore, ignore);
  }

  private owe(bases: readonly string[]): void {
    for (const base of bases) if (this.owed.size < MAX_OWED) this.owed.add(base);
    if (!this.closed && this.owed.size > 0)
      this.retry ??= backgroundTimeout(() => void this.payOwed(), RETRY_INTERVAL);
  }

  private async payOwed(): Promise<void> {
    await this.inBackground(() => Promise.all([...this.owed].map((base) => this.pay(base))));
    this.retry = undefined;
    this.owe([]);
  }

  private async pay(base: string): Promise<void> {
    await this.generations.end(base);
    this.owed.delete(base);
  }
}

function keyOf(base: string, { slot, exchange }: CacheRequest, vary: readonly string[]): string {
  return `${base} ${digest(slot + variantOf(vary, exchange))}`;
}
