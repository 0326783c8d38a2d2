// A gateway's life cycle. Listen, reload and close run one at a time, so none sees another half done.
import { createServer, type Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorReply } from '../core/http/errors.js';
import type { Middleware } from '../core/http/request.js';
import { adoptHttp2 } from '../core/node-internals/http2-compat.js';
import { OptionsError } from '../core/options/check.js';
import type { ServiceRegistry } from '../registry/registry.js';
import { MAX_DELAY } from '../core/time/alarm.js';
import { Deployment } from './deployment.js';
import type { Plan } from './plan/plan.js';
import { needRestart } from './plan/restart.js';
import { PluginHost } from './plugin-host.js';
import { resolvingDots } from './routing/dot-segments.js';
import { adminHandler, type AdminView, type Phase } from './server/admin.js';
import { bind } from './server/bind.js';
import { Listeners, type ConnectionSource } from './server/listeners.js';

export interface Addresses {
  /** The first listener's. */
  url: string;
  /** Every listener's, in the order of the config. */
  urls: string[];
  /** `undefined` without an admin port. */
  adminUrl: string | undefined;
}

/** A store or registry that is down must not keep every new replica out of service. */
const READY_TIMEOUT = 5000;

export class Lifecycle implements AdminView {
  private readonly deployment = new Deployment();
  readonly registry: ServiceRegistry = this.deployment.registry;
  phase: Phase = 'starting';
  reloadFile: AdminView['reloadFile'];
  /** Once it listens, this resolves when `phase` has left `starting`. */
  ready: Promise<void> | undefined;

  private readonly plugins = new PluginHost(this.registry);
  /** Set until every plugin's `onLoad` has succeeded. */
  private loading: Promise<void> | undefined;
  private queue: Promise<unknown>;
  private listeners: Listeners | undefined;
  private admin: Server | undefined;
  private listening: Promise<Addresses> | undefined;
  private closing: Promise<void> | undefined;
  /** Aborted when `close` is given a timeout, which cancels `shutdown.delay`. */
  private readonly skipDelay = new AbortController();
  private forceClose!: () => void;
  private readonly timeUp = new Promise<void>((resolve) => (this.forceClose = resolve));

  /** `role.worker` is set in a worker process, which leaves every port to its primary and is served by `role.source`. */
  constructor(
    private plan: Plan,
    private readonly role: { worker?: number; source?: ConnectionSource } = {},
  ) {
    this.deployment.apply(plan);
    const loaded = this.plugins.start(plan.plugins).then(() => (this.loading = undefined));
    if (plan.plugins.length > 0) this.loading = loaded;
    // `listen` reports the failure to whoever calls it, and a worker is always asked to listen.
    this.queue = loaded.catch((error: Error) => {
      if (!this.listening && role.worker === undefined) process.emitWarning(error);
    });
  }

  get config(): Pick<Plan, 'admin' | 'routes'> {
    return this.plan;
  }

  readonly handler: Middleware = (req, res, next) => {
    adoptHttp2(req, res);
    if (!this.loading) return this.deployment.handler(req, res, next);
    this.loading.then(
      () => this.deployment.handler(req, res, next),
      () => this.deployment.refuse(req, res, errorReply('hook_failed')),
    );
  };

  listen(): Promise<Addresses> {
    return (this.listening ??= this.enqueue(() => this.open()).catch(async (error: unknown) => {
      await this.close(0);
      throw error;
    }));
  }

  reload(plan: Plan): Promise<void> {
    return this.enqueue(async () => {
      const problems = this.listeners ? needRestart(this.plan, plan) : [];
      if (problems.length > 0) throw new OptionsError('gateway config', problems);
      try {
        await this.plugins.start(plan.plugins);
        this.deployment.apply(plan);
        this.listeners?.configure(plan.listeners);
        this.plan = plan;
        this.loading = undefined;
      } finally {
        await this.plugins.keepOnly(this.plan.plugins);
      }
    });
  }

  /** Starts the plan's new plugins ahead of `reload`. What is served stays as it is. */
  prepare(plan: Plan): Promise<void> {
    return this.enqueue(() => this.plugins.start(plan.plugins));
  }

  /** Undoes `prepare`. */
  abandon(): Promise<void> {
    return this.enqueue(() => this.plugins.keepOnly(this.plan.plugins));
  }

  /** A later call with a shorter time-out brings the end forward. */
  close(timeout?: number): Promise<void> {
    this.phase = 'draining';
    if (timeout !== undefined) {
      setTimeout(this.forceClose, timeout).unref();
      this.skipDelay.abort();
    }
    return (this.closing ??= this.queue.then(() => this.shutDown()));
  }

  private enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.closing) return Promise.reject(new Error('The gateway is closed'));
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }

  private async open(): Promise<Addresses> {
    await this.loading;
    const { plan, deployment } = this;
    const admin = this.role.worker === undefined ? plan.admin : undefined;
    const adminUrl = admin && (await bind((this.admin = createServer(adminHandler(this))), admin));
    this.listeners = new Listeners(plan.listeners, resolvingDots(this.handler), (...args) =>
      deployment.refuse(...args),
    );
    const urls = await this.listeners.listen(this.role.source);
    const services = Promise.allSettled(this.registry.list().map((id) => this.registry.getProxy(id).ready()));
    this.ready = Promise.race([services, sleep(READY_TIMEOUT, undefined, { ref: false })]).then(() => {
      if (this.phase === 'starting') this.phase = 'ready';
    });
    return { url: urls[0]!, urls, adminUrl };
  }

  private async shutDown(): Promise<void> {
    const { listeners, admin } = this;
    const { shutdown } = this.plan;
    if (listeners && shutdown.delay > 0)
      await sleep(shutdown.delay, undefined, { signal: this.skipDelay.signal }).catch(() => {});
    if (!this.skipDelay.signal.aborted) setTimeout(this.forceClose, shutdown.timeout).unref();
    await listeners?.drain(this.timeUp);
    void this.timeUp.then(() => this.deployment.close(0));
    await this.deployment.close(MAX_DELAY);
    listeners?.destroy();
    await this.plugins.keepOnly([]);
    // The admin port closes last, so `/ready` and the metrics stay available. Its open responses are cut.
    admin?.close().closeAllConnections();
  }
}
