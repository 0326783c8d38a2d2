// A registry's self-registered instances: the API's operations, and the periodic sync and expiry.
import { asError, GatewayError } from '../../core/http/errors.js';
import { MemoryReplayStore } from '../../stores/memory-replay-store.js';
import { worker } from '../../stores/peers.js';
import type { StoredInstance } from '../../stores/types.js';
import { now } from '../../core/time/alarm.js';
import { CreatedServices, type ServiceDirectory } from './created-services.js';
import { encodeInstance, instanceKey, type Instance } from './instance.js';
import type { RegistrationSettings } from './options.js';
import { CALL_TIMEOUT, Replica } from './replica.js';
import { InstanceTable, type Lease } from './table.js';
import { Watchers } from './watchers.js';
import { backgroundTimeout } from '../../core/time/context.js';

const MIN_SYNC_INTERVAL = 20;
const MAX_SYNC_INTERVAL = 1000;

type Identity = Pick<Instance, 'name' | 'id'>;

export class Registrations {
  readonly table = new InstanceTable();
  readonly watchers = new Watchers(this.table, () => this.complete);
  readonly services: CreatedServices;
  /** False while there is a store and its last read, if any, has failed. */
  complete = true;
  private closed = false;
  private settings!: RegistrationSettings;
  private replica: Replica | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private readonly nonces = new MemoryReplayStore();

  constructor(
    directory: ServiceDirectory,
    private readonly onStoreError: (error: Error) => void,
  ) {
    this.services = new CreatedServices(directory);
  }

  /** Replaces the store and the limits, and keeps the registered instances. */
  configure(settings: RegistrationSettings): void {
    const { store } = settings;
    const running = this.settings !== undefined;
    this.settings = settings;
    if (running && store === this.replica?.guard.store) return;
    this.replica?.guard.close().catch(() => {});
    this.replica = store && new Replica(store, this.table, this.onStoreError);
    this.complete = !store;
    const { peers } = worker;
    if (peers && store === peers.registrations) peers.onInstance = (instance) => this.receive(instance);
    clearTimeout(this.timer);
    void this.sync();
  }

  async register(instance: Instance, ttl: number): Promise<Lease> {
    const { table, settings } = this;
    const key = instanceKey(instance);
    this.assertOpen();
    if (!table.leases.has(key) && table.leases.size >= settings.maxInstances) {
      const message = `The limit of ${settings.maxInstances} instances (maxInstances) is reached`;
      throw new GatewayError('overloaded', { message });
    }
    this.services.admit(instance.name, settings);
    const lease = table.put(instance, ttl);
    this.watchers.publish();
    await this.replica?.write(key, lease.text, ttl);
    return lease;
  }

  /** Gives nothing for an instance that must register again. */
  async heartbeat(identity: Identity, ttl: number): Promise<Lease | undefined> {
    const key = instanceKey(identity);
    await this.replica?.renew(key, { ...this.settings, ttl });
    this.assertOpen();
    const lease = this.table.leases.get(key);
    if (lease) {
      this.services.admit(identity.name, this.settings);
      this.table.put(lease.instance, ttl);
    }
    this.watchers.publish();
    return lease;
  }

  async unregister(identity: Identity, ttl: number): Promise<void> {
    const key = instanceKey(identity);
    this.table.remove(key);
    this.watchers.publish();
    await this.replica?.write(key, encodeInstance(), ttl);
  }

  /** Whether this is the first use of a signature. Rejects if that cannot be known. */
  claim(signature: string, ttl: number): Promise<boolean> {
    const id = `registration:${signature}`;
    return (
      this.replica?.guard.insist((store) => store.claim(id, ttl), CALL_TIMEOUT) ?? this.nonces.claim(id, ttl)
    );
  }

  assertOpen(): void {
    if (this.closed) throw new GatewayError('closing');
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.replica?.guard.close().catch(() => {});
  }

  private receive(instance: StoredInstance): void {
    if (this.closed || !this.replica) return;
    this.replica.receive(instance, this.settings);
    this.services.reconcile(this.table, this.settings);
    this.watchers.publish();
  }

  private async sync(): Promise<void> {
    const { replica, table } = this;
    const startedAt = now();
    const failure = replica && (await replica.pull(this.settings).then(() => undefined, asError));
    if (this.closed || replica !== this.replica) return;
    const { ttl } = this.settings;
    let wait = Math.min(ttl / 5, MAX_SYNC_INTERVAL);
    if (failure) {
      // Heartbeats that reach other gateways cannot be seen now, so nothing expires.
      this.complete = false;
      this.watchers.fail(failure);
      wait *= 1 + Math.random();
    } else {
      // After an outage or a slow read, give every instance a full `ttl` to send its next heartbeat.
      if (!this.complete || now() - startedAt > ttl / 3) table.extendAll(ttl);
      this.complete = true;
      wait = Math.min(wait, table.expire(startedAt) - now());
      this.services.reconcile(table, this.settings);
      this.watchers.publish();
    }
    if (this.closed || replica !== this.replica) return;
    this.timer = backgroundTimeout(() => void this.sync(), Math.max(wait, MIN_SYNC_INTERVAL));
  }
}
