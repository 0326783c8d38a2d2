// A service's lasting state, under options that can be swapped: its targets, its requests under way, and its end.
import type { EventEmitter } from 'node:events';
import type { DiscoveryProvider } from '../upstream/discovery/provider.js';
import { forgetHealth } from '../upstream/health/checker.js';
import { serviceState } from '../telemetry/health-monitor.js';
import { join, leave, openServices, ServiceRecord, type Member } from '../telemetry/metrics/open-services.js';
import { Reporter } from '../core/policy/events.js';
import type { PolicyContext } from '../core/policy/context.js';
import { Resources } from '../core/policy/resources.js';
import type { TargetInput } from '../upstream/targets/options.js';
import { TargetPool, type Membership } from '../upstream/targets/pool.js';
import { within } from '../core/time/within.js';
import { ActiveList, type Active } from './active.js';
import { compose, type Pipeline, type Siblings } from './compose.js';
import { claimHeadersOf, type ProxySettings } from './options.js';
import { parseOverridden } from './overrides.js';
import { borrowing, cachePartition, limitScope, Variant, type Overrides } from './variant.js';
import { parseOptions, policiesLeftOff, usesDefaultStrategy } from './settings.js';
import type { PolicyStatus, ProxyStatus } from './status.js';
import { processScheduler } from '../core/time/scheduler.js';

/** What a registry gives its services. */
export interface ServiceHost {
  events: EventEmitter;
  /** The provider behind `discovery: { type: 'registry' }`. */
  registrations: DiscoveryProvider;
}

/** How long a request that was cut has to send its error response. */
const CUT_GRACE = 1000;
/** The most handlers that `with` makes. More would mean that it is being called for each request. */
const MAX_HANDLERS = 1000;

export class Service implements Member {
  readonly id: string;
  readonly pool = new TargetPool();
  readonly record: ServiceRecord;
  readonly events: Reporter;
  pipeline!: Pipeline;
  closing: Promise<void> | undefined = undefined;

  private readonly resources = new Resources();
  private options!: Overrides;
  /** By name. */
  private variants = new Map<string, Variant>();
  private siblings!: Siblings;
  private readonly active = new ActiveList();
  private onDrained: (() => void) | undefined = undefined;
  private readonly warned = new Set<string>();
  private defaultStrategy = false;

  constructor(
    options: unknown,
    emitter: EventEmitter,
    private readonly host: ServiceHost | undefined,
    readonly scheduler = processScheduler,
  ) {
    const settings = parseOptions(options);
    this.id = settings.serviceId;
    this.record = openServices.get(this.id) ?? new ServiceRecord();
    this.events = new Reporter(this.id, emitter, host?.events);
    this.apply(settings, options, new Map());
    join(this.id, this.record, this);
  }

  /**
   * Requests under way finish under the options that they began with. If it throws, nothing has changed.
   * `variants` replaces the present ones; one whose name stays keeps its state.
   */
  update(options: unknown, variants: ReadonlyMap<string, Overrides> = this.overrides()): void {
    this.assertOpen();
    this.apply(parseOptions(options), options, variants);
  }

  /** The headers that no client can set, on any route. */
  get claimHeaders(): readonly string[] {
    return this.siblings.claimHeaders;
  }

  variant(name: string): Variant | undefined {
    return this.variants.get(name);
  }

  /** For `proxy.with`. They are named by their order, so that copies of one program share their counts in a store. */
  addVariant(overrides: Overrides): Variant {
    this.assertOpen();
    if (this.variants.size >= MAX_HANDLERS)
      throw new RangeError(
        `A proxy can have ${MAX_HANDLERS} handlers; call with() once, not for each request`,
      );
    const name = String(this.variants.size + 1);
    const settings = parseOverridden(this.options, overrides);
    const { claimHeaders, caches } = this.siblings;
    const concernsOthers =
      claimHeadersOf(settings).some((header) => !claimHeaders.includes(header)) ||
      (overrides.cache !== undefined && !caches);
    if (concernsOthers) {
      this.recompose(this.pipeline.settings, this.options, this.overrides().set(name, overrides));
      return this.variants.get(name)!;
    }
    const variant = new Variant(this);
    const renewal = variant.resources.renew();
    try {
      const keep = borrowing(this.resources, renewal, overrides);
      const partition = cachePartition(settings, this.pipeline.settings);
      variant.pipeline = this.compose(settings, keep, this.siblings, limitScope(name, overrides), partition);
    } catch (error) {
      renewal.abort();
      throw error;
    }
    renewal.commit();
    variant.overrides = overrides;
    this.variants.set(name, variant);
    return variant;
  }

  /** The URLs must have been checked. */
  setTargets(primaries: readonly TargetInput[]): void {
    this.updatePool({ primaries }, true);
  }

  setDrained(url: string, drained: boolean): void {
    const target = this.pool.setDrained(url, drained);
    if (target !== undefined) this.events.emit(drained ? 'target-drained' : 'target-enabled', target);
  }

  async ready(): Promise<void> {
    await Promise.all(this.allResources().map((resources) => resources.ready()));
  }

  async purge(pathPrefix: string | undefined): Promise<void> {
    await Promise.all(this.allResources().map((resources) => resources.purge(pathPrefix)));
  }

  policyStatus(): PolicyStatus {
    const status: PolicyStatus = this.resources.status();
    for (const { resources } of this.siblings.caches ? this.variants.values() : []) {
      const own = resources.get('cache')?.status?.() as PolicyStatus['cache'];
      const { entries = 0, bytes = 0 } = status.cache ?? {};
      if (own) status.cache = { entries: entries + own.entries, bytes: bytes + own.bytes };
    }
    return status;
  }

  get routerOnly(): boolean {
    const { router, discovery } = this.pipeline.settings;
    return router !== undefined && !discovery;
  }

  status(): ProxyStatus {
    const { targets } = this.pool;
    return {
      serviceId: this.id,
      status: serviceState(targets, this.routerOnly),
      closed: this.closing !== undefined,
      inFlight: this.active.size,
      counters: { ...this.record.counters },
      targets: Object.fromEntries(targets.map((target) => [target.url, target.status()])),
      ...this.policyStatus(),
    };
  }

  /** Requests that arrive while closing only get a 503. They are not counted, so that they cannot delay the close. */
  enter(request: Active): void {
    if (!this.closing) this.active.add(request);
  }

  exit(request: Active): void {
    this.active.delete(request);
    if (this.active.size === 0) this.onDrained?.();
  }

  /** A later call with a shorter time-out brings the end forward. */
  close(timeout: number): Promise<void> {
    this.closing ??= this.drained().then(async () => {
      leave(this.id, this.record, this);
      await Promise.all(this.allResources().map((resources) => resources.close()));
    });
    if (this.active.size > 0)
      within(timeout, this.closing, 'Draining', this.scheduler).catch(() => this.cutAll());
    return this.closing;
  }

  private drained(): Promise<void> {
    return this.active.size === 0 ? Promise.resolve() : new Promise((resolve) => (this.onDrained = resolve));
  }

  private cutAll(): void {
    const cut = (): void => this.active.toArray().forEach((request) => request.cut());
    cut();
    // The first round answers those that are still waiting; a client may not be reading even that.
    within(CUT_GRACE, this.closing!, 'Closing', this.scheduler).catch(cut);
  }

  private assertOpen(): void {
    if (this.closing) throw new Error(`Service ${JSON.stringify(this.id)} is closed`);
  }

  private overrides(): Map<string, Overrides> {
    return new Map([...this.variants].map(([name, { overrides }]) => [name, overrides]));
  }

  private allResources(): Resources[] {
    return [this.resources, ...[...this.variants.values()].map(({ resources }) => resources)];
  }

  private compose(
    settings: ProxySettings,
    keep: PolicyContext['keep'],
    siblings: Siblings,
    scope?: string,
    partition?: string,
  ): Pipeline {
    const { id: serviceId, events, pool, scheduler } = this;
    const discoveryHost = {
      registrations: this.host?.registrations,
      hasTargets: () => pool.targets.length > 0,
      setTargets: (targets: readonly TargetInput[]) => this.setTargets(targets),
    };
    const context = { serviceId, limitScope: scope, events, counters: this.record.counters, scheduler, keep };
    return compose(settings, pool, context, discoveryHost, siblings, partition);
  }

  /** Builds the service's pipeline and those of its variants. Either all of them take effect, or none. */
  private recompose(
    settings: ProxySettings,
    options: Overrides,
    wanted: ReadonlyMap<string, Overrides>,
  ): void {
    const planned = [...wanted].map(([name, overrides]) => {
      const variant = this.variants.get(name) ?? new Variant(this);
      const own = parseOverridden(options, overrides);
      return { name, overrides, variant, own, renewal: variant.resources.renew() };
    });
    const siblings: Siblings = {
      claimHeaders: [...new Set([settings, ...planned.map(({ own }) => own)].flatMap(claimHeadersOf))],
      caches: planned.some(({ overrides }) => overrides.cache !== undefined)
        ? () => this.allResources().flatMap((resources) => resources.get('cache') ?? [])
        : undefined,
    };
    const shared = this.resources.renew();
    const renewals = [shared, ...planned.map(({ renewal }) => renewal)];
    try {
      const pipeline = this.compose(settings, shared.keep, siblings);
      const pipelines = planned.map(({ name, overrides, own, renewal }) => {
        const keep = borrowing(shared, renewal, overrides);
        return this.compose(own, keep, siblings, limitScope(name, overrides), cachePartition(own, settings));
      });
      this.pipeline = pipeline;
      planned.forEach(({ variant, overrides }, at) =>
        Object.assign(variant, { overrides, pipeline: pipelines[at] }),
      );
    } catch (error) {
      for (const renewal of renewals) renewal.abort();
      throw error;
    }
    for (const renewal of renewals) renewal.commit();
    for (const [name, { resources }] of this.variants) if (!wanted.has(name)) resources.renew().commit();
    this.variants = new Map(planned.map(({ name, variant }) => [name, variant]));
    this.siblings = siblings;
    this.options = options;
  }

  private apply(settings: ProxySettings, options: unknown, variants: ReadonlyMap<string, Overrides>): void {
    const { pool } = this;
    const running = this.pipeline !== undefined;
    this.recompose(settings, { ...(options as Overrides) }, variants);
    this.defaultStrategy = usesDefaultStrategy(options);
    const { targets: primaries, failover, loadBalancing, health } = settings;
    const listed = primaries && !this.pipeline.discovery?.answered ? { primaries } : {};
    this.updatePool(
      { ...listed, backups: failover?.failoverTargets ?? [], weights: loadBalancing.weights },
      running,
    );
    if (!health) forgetHealth(pool);
    this.warnOfPoliciesLeftOff(options);
  }

  private updatePool(change: Partial<Membership>, announce: boolean): void {
    if (this.pool.update(change) && announce) this.events.emit('targets-changed', this.pool.primaryUrls);
    if (this.defaultStrategy) this.warnOfIgnoredWeights();
  }

  private warnOfIgnoredWeights(): void {
    const serving = this.pool.best(() => true);
    if (this.warned.has('weights') || serving.every(({ weight }) => weight === serving[0]!.weight)) return;
    this.warned.add('weights');
    const message = `The targets of service ${JSON.stringify(this.id)} have different weights, which the default strategy ignores. Set loadBalancing.strategy to "weighted", or to "round-robin" to keep equal shares.`;
    process.emitWarning(message, { type: 'BreakwaterWarning', code: 'BREAKWATER_WEIGHTS_IGNORED' });
  }

  private warnOfPoliciesLeftOff(options: unknown): void {
    for (const name of policiesLeftOff(options)) {
      if (this.warned.has(name)) continue;
      this.warned.add(name);
      const message = `"${name}" of service ${JSON.stringify(this.id)} has settings but no "enabled", so it is off. Add "enabled: true".`;
      process.emitWarning(message, { type: 'BreakwaterWarning', code: 'BREAKWATER_POLICY_OFF' });
    }
  }
}
