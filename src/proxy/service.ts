// A service's lasting state, under options that can be swapped: its targets, its requests under way, and its end.
import type { EventEmitter } from 'node:events';
import type { DiscoveryProvider } from '../upstream/discovery/provider.js';
import { forgetHealth } from '../upstream/health/checker.js';
import { serviceState } from '../telemetry/health-monitor.js';
import { join, leave, openServices, ServiceRecord, type Member } from '../telemetry/metrics/open-services.js';
import { Reporter } from '../core/policy/events.js';
import type { PolicyContext } from '../core/policy/context.js';
import type { TargetInput } from '../upstream/targets/options.js';
import { TargetPool, type Membership } from '../upstream/targets/pool.js';
import { within } from '../core/time/within.js';
import { ActiveList, type Active } from './active.js';
import { compose, type Pipeline, type Siblings } from './compose.js';
import type { ProxySettings } from './options.js';
import { Pipelines } from './pipelines.js';
import type { Overrides, Variant } from './variant.js';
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

export class Service implements Member {
  readonly id: string;
  readonly pool = new TargetPool();
  readonly record: ServiceRecord;
  readonly events: Reporter;
  closing: Promise<void> | undefined = undefined;

  private readonly pipelines = new Pipelines(this, this.compose.bind(this));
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
    this.apply(settings, options);
    join(this.id, this.record, this);
  }

  get pipeline(): Pipeline {
    return this.pipelines.main;
  }

  /**
   * Requests under way finish under the options that they began with. If it throws, nothing has changed.
   * `variants` replaces the present ones; one whose name stays keeps its state.
   */
  update(options: unknown, variants?: ReadonlyMap<string, Overrides>): void {
    this.assertOpen();
    this.apply(parseOptions(options), options, variants);
  }

  /** The headers that no client can set, on any route. */
  get claimHeaders(): readonly string[] {
    return this.pipelines.claimHeaders;
  }

  variant(name: string): Variant | undefined {
    return this.pipelines.variant(name);
  }

  /** For `proxy.with`. */
  addVariant(overrides: Overrides): Variant {
    this.assertOpen();
    return this.pipelines.addVariant(overrides);
  }

  /** The URLs must have been checked. */
  setTargets(primaries: readonly TargetInput[]): void {
    this.updatePool({ primaries }, true);
  }

  setDrained(url: string, drained: boolean): void {
    const target = this.pool.setDrained(url, drained);
    if (target !== undefined) this.events.emit(drained ? 'target-drained' : 'target-enabled', target);
  }

  ready(): Promise<void> {
    return this.pipelines.ready();
  }

  purge(pathPrefix: string | undefined): Promise<void> {
    return this.pipelines.purge(pathPrefix);
  }

  policyStatus(): PolicyStatus {
    return this.pipelines.policyStatus();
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
      await this.pipelines.close();
    });
    for (const request of this.active.toArray()) request.drain();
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

  private apply(settings: ProxySettings, options: unknown, variants?: ReadonlyMap<string, Overrides>): void {
    const { pool } = this;
    const running = this.pipeline !== undefined;
    this.pipelines.recompose(settings, { ...(options as Overrides) }, variants);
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
