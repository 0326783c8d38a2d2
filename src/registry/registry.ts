import { EventEmitter } from 'node:events';
import type { Admit } from './batch/calls.js';
import { batchHandler, type BatchOptions } from './batch/handler.js';
import { expressTrust } from '../core/http/client.js';
import type { Middleware } from '../core/http/request.js';
import { check } from '../core/options/check.js';
import { block } from '../core/options/fields.js';
import { mergeOptions } from '../core/options/merge.js';
import { isPlainObject } from '../core/options/plain.js';
import { Reporter, type TypedEmitter } from '../core/policy/events.js';
import { closeTimeout, openService, type CloseOptions, type ServiceProxy } from '../proxy/create-proxy.js';
import { serviceFields, type ServiceProxyOptions } from '../proxy/options.js';
import type { Service, ServiceHost } from '../proxy/service.js';
import type { Endpoint, Overrides } from '../proxy/variant.js';
import { compileTrust } from '../proxy/trust.js';
import { registrationHandler } from './registration/api.js';
import { registrationApiOptions, type RegistrationApiOptions } from './registration/options.js';
import { Registrations } from './registration/registrations.js';
import type { RegistryEvents } from './events.js';
import { serviceRouter } from './middleware.js';

/** A `serviceId` in these options is replaced by the id that they are registered under. */
export type ServiceOptions = Partial<ServiceProxyOptions>;

export interface ServiceRegistryOptions {
  /** Options for every service. A service's own block is laid over the default one, setting by setting. */
  defaults?: Omit<ServiceProxyOptions, 'serviceId'>;
}

export interface ServiceRegistry extends TypedEmitter<RegistryEvents> {
  /** Throws on an id that is taken, or on bad options. A service that a registration made is taken over. */
  register(id: string, options?: ServiceOptions): ServiceProxy;
  /** Throws on an unknown id. */
  getProxy(id: string): ServiceProxy;
  has(id: string): boolean;
  list(): string[];
  /** Replaces a service's options under its mounted proxy. No request is dropped, and targets keep their state. */
  update(id: string, options: ServiceOptions): ServiceProxy;
  /** The id is free at once. Resolves when the service has drained, with whether there was one. */
  unregister(id: string, options?: CloseOptions): Promise<boolean>;
  /** Serves `/<serviceId>/...`. */
  middleware(): Middleware;
  /** As `getProxy(id).fetch(path, init)`. */
  fetch(id: string, path: string | Request, init?: RequestInit): Promise<Response>;
  /** A handler for `POST { script, data }`, which makes several calls in one round trip. */
  batch(options: BatchOptions): Middleware;
  /** A handler that services register with. Each call gives one more handler for the same instances. */
  registrationApi(options: RegistrationApiOptions): Middleware;
  close(options?: CloseOptions): Promise<void>;
}

interface Entry {
  proxy: ServiceProxy;
  service: Service;
}

const registryOptions = block({ defaults: block(serviceFields).optional() }).optional();

export function createServiceRegistry(options?: ServiceRegistryOptions): ServiceRegistry {
  check(registryOptions, options, 'registry options');
  return new Registry(options?.defaults ?? {});
}

/** The gateway uses it directly, for its defaults, routes and batches. */
export class Registry extends EventEmitter {
  private readonly entries = new Map<string, Entry>();
  /** Unregistered, and still finishing their requests. */
  private readonly draining = new Set<ServiceProxy>();
  /** For events that belong to no service. No service has the empty id. */
  private readonly ownEvents = new Reporter('', new EventEmitter(), this);
  private readonly registrations = new Registrations(
    {
      has: (id) => this.has(id),
      follows: (name) => [...this.entries.values()].some(({ service }) => registeredName(service) === name),
      create: (name) => void this.entries.set(name, openService(this.registeredOptions(name), this.host)),
      remove: (id) => void this.unregister(id),
    },
    (error) => void this.ownEvents.emit('store-error', error),
  );
  private readonly host: ServiceHost = { events: this, registrations: this.registrations.watchers };
  private closed = false;

  constructor(private defaults: ServiceOptions) {
    super();
  }

  register(id: string, options: ServiceOptions = {}): ServiceProxy {
    if (this.closed) throw new Error('The registry is closed');
    if (this.registrations.services.made(id)) return this.update(id, options);
    if (this.entries.has(id))
      throw new Error(`Service ${JSON.stringify(id)} is already registered; use update() to change it`);
    const entry = openService(this.withDefaults(id, options), this.host);
    this.entries.set(id, entry);
    return entry.proxy;
  }

  getProxy(id: string): ServiceProxy {
    return this.entry(id).proxy;
  }

  /** Gives the service under a route's policies: the latest, or the last that it had if the route has gone. */
  routeEndpoint(id: string, routeId: string): () => Endpoint {
    const { service } = this.entry(id);
    let variant = service.variant(routeId)!;
    return () => (variant = service.variant(routeId) ?? variant);
  }

  claimHeaders(id: string): readonly string[] {
    return this.entry(id).service.claimHeaders;
  }

  has(id: string): boolean {
    return this.entries.has(id);
  }

  list(): string[] {
    return [...this.entries.keys()];
  }

  update(id: string, options: ServiceOptions): ServiceProxy {
    return this.updateWithRoutes(id, options, undefined);
  }

  /** `routes` has the policies of each route that sets any, by the route's id. */
  updateWithRoutes(
    id: string,
    options: ServiceOptions,
    routes: ReadonlyMap<string, Overrides> | undefined,
  ): ServiceProxy {
    const { proxy, service } = this.entry(id);
    service.update(this.withDefaults(id, options), routes);
    this.registrations.services.disown(id);
    return proxy;
  }

  async unregister(id: string, options?: CloseOptions): Promise<boolean> {
    const timeout = closeTimeout(options);
    const proxy = this.entries.get(id)?.proxy;
    if (!proxy) return false;
    this.entries.delete(id);
    this.registrations.services.disown(id);
    this.draining.add(proxy);
    await proxy.close({ timeout });
    this.draining.delete(proxy);
    return true;
  }

  /** Services created by registrations get the new defaults at once; others at their next `update`. */
  setDefaults(defaults: ServiceOptions): void {
    this.defaults = defaults;
    for (const [id, { service }] of this.entries) {
      if (this.registrations.services.made(id)) service.update(this.registeredOptions(id));
    }
  }

  middleware(): Middleware {
    return serviceRouter((id) => this.entries.get(id)?.proxy);
  }

  async fetch(id: string, path: string | Request, init?: RequestInit): Promise<Response> {
    return this.getProxy(id).fetch(path, init);
  }

  batch(options: BatchOptions): Middleware {
    return this.routedBatch(options, undefined);
  }

  routedBatch(options: BatchOptions, admit: Admit | undefined): Middleware {
    return batchHandler({ find: (id) => this.entries.get(id)?.service, admit }, options);
  }

  registrationApi(options: RegistrationApiOptions): Middleware {
    if (this.closed) throw new Error('The registry is closed');
    const settings = check(registrationApiOptions, options, 'registrationApi options');
    const { trustProxy } = this.defaults;
    const trust = compileTrust(trustProxy ?? false);
    this.registrations.configure(settings);
    return registrationHandler(
      this.registrations,
      settings,
      trustProxy === undefined ? expressTrust : () => trust,
    );
  }

  /** The services stay listed while they drain, so that new requests get a 503 and not a 404. */
  async close(options?: CloseOptions): Promise<void> {
    const timeout = closeTimeout(options);
    this.closed = true;
    const proxies = [...this.draining, ...[...this.entries.values()].map(({ proxy }) => proxy)];
    await Promise.all([this.registrations.close(), ...proxies.map((proxy) => proxy.close({ timeout }))]);
    this.entries.clear();
  }

  /** Whatever the defaults say about where targets come from does not apply. */
  private registeredOptions(serviceId: string): unknown {
    const discovery = { type: 'registry', protocol: this.defaults.discovery?.protocol };
    return { ...this.defaults, serviceId, targets: undefined, discovery };
  }

  private entry(id: string): Entry {
    const entry = this.entries.get(id);
    if (!entry) throw new Error(`No service ${JSON.stringify(id)} is registered`);
    return entry;
  }

  private withDefaults(serviceId: string, options: unknown): unknown {
    return isPlainObject(options) ? { ...mergeOptions(this.defaults, options), serviceId } : options;
  }
}

/** The name whose registrations are the service's targets, if any are. */
function registeredName({ id, pipeline }: Service): string | undefined {
  const { discovery } = pipeline.settings;
  return discovery?.type === 'registry' ? (discovery.serviceName ?? id) : undefined;
}
