// Puts a plan into effect: its services into the registry, and its routes in front of them.
import type { Middleware } from '../core/http/request.js';
import { Registry } from '../registry/registry.js';
import { worker } from '../stores/peers.js';
import type { Plan } from './plan/plan.js';
import type { Options } from './plan/services.js';
import { BatchRoutes } from './routing/batch-routes.js';
import { buildRoute } from './routing/build.js';
import { GuardSpellings } from './routing/guard-spellings.js';
import { withMiddleware } from './routing/middleware.js';
import type { RouteSettings } from './routing/options.js';
import { guardedServices, servicesOf } from './routing/policies.js';
import { refusingWithCors } from './routing/refusal-cors.js';
import { createRouter, type Route } from './routing/router.js';
import { RouteTable } from './routing/table.js';
import { unproxied, type Refuse } from './routing/unproxied.js';
import { sharedStore, withRouteStore, withStore, type SharedStore } from './shared-store.js';

/** How long a removed service stays for the requests that a route's middleware may be holding. */
const MIDDLEWARE_GRACE = 10_000;

export class Deployment {
  readonly registry = new Registry({});
  handler!: Middleware;
  refuse!: Refuse;
  private router!: Middleware;
  private plan: Plan | undefined;
  private shared: SharedStore | undefined;
  /** The services that came from the config, and not from self-registration. */
  private readonly services = new Map<string, Options>();
  private readonly removalTimers = new Map<string, NodeJS.Timeout>();
  private readonly copies = new Set<AbortController>();

  /** It is synchronous, so no request sees a mix of two plans. If it throws, the old plan still serves. */
  apply(plan: Plan): void {
    const { registry, services } = this;
    const shared = sharedStore(plan.redis, this.shared);
    const applied = new Map<string, Options>();
    try {
      registry.setDefaults(withStore(plan.defaults, shared));
      for (const [id, own] of plan.services) {
        const options = withStore(own, shared);
        const routes = routePolicies(plan, id, shared);
        const known = services.has(id) && registry.has(id);
        if (!known) {
          registry.register(id, options);
          applied.set(id, options);
        }
        if (known || routes.size > 0) registry.updateWithRoutes(id, options, routes);
        applied.set(id, options);
      }
      this.route(plan, shared);
    } catch (error) {
      if (this.plan) registry.setDefaults(withStore(this.plan.defaults, this.shared));
      for (const id of applied.keys()) {
        if (services.has(id))
          registry.updateWithRoutes(id, services.get(id)!, routePolicies(this.plan!, id, this.shared));
        else void registry.unregister(id);
      }
      throw error;
    }
    for (const [id, options] of applied) {
      services.set(id, options);
      clearTimeout(this.removalTimers.get(id));
      this.removalTimers.delete(id);
    }
    for (const id of this.plan?.services.keys() ?? []) if (!applied.has(id)) this.removeService(id, plan);
    this.plan = plan;
    this.shared = shared;
    worker.peers?.shareDrains(registry);
  }

  async close(timeout: number): Promise<void> {
    for (const timer of this.removalTimers.values()) clearTimeout(timer);
    for (const copy of this.copies) copy.abort();
    await this.registry.close({ timeout });
  }

  private removeService(id: string, { shutdown: { timeout } }: Plan): void {
    const remove = (): void => {
      this.services.delete(id);
      this.removalTimers.delete(id);
      void this.registry.unregister(id, { timeout });
      worker.peers?.forgetDrains(id);
    };
    if (this.plan!.routes.every(({ middleware }) => middleware.length === 0)) remove();
    else this.removalTimers.set(id, setTimeout(remove, MIDDLEWARE_GRACE).unref());
  }

  private route(plan: Plan, shared: SharedStore | undefined): void {
    const { registry, copies } = this;
    const own = unproxied(plan.accessLog, plan.defaults);
    const isAnnounced = (id: string): boolean => !this.services.has(id);
    const context = {
      ...own,
      registry,
      copies,
      defaults: plan.defaults,
      services: plan.services,
      isAnnounced,
      guarded: guardedServices(plan.routes),
    };
    const batches = plan.routes.some(({ batch }) => batch)
      ? new BatchRoutes(plan.routes, plan.registration?.path, context)
      : undefined;
    const table = new RouteTable<Route>();
    for (const route of plan.routes) table.add(route, buildRoute(route, context, batches?.admit));
    // Last, because it takes effect at once.
    if (plan.registration) {
      const { path, store = shared?.store ?? worker.peers?.registrations, ...options } = plan.registration;
      const serve = own.wrap(registry.registrationApi({ ...options, store }));
      table.add(
        { path, exact: false, headers: {} },
        { stripPrefix: true, serve: (req, res) => serve(req, res) },
      );
    }
    const router = createRouter(table, own.refuse);
    this.router = GuardSpellings.of(plan.routes)?.before(router, own.refuse) ?? router;
    this.refuse = refusingWithCors(table, own.refuse);
    const middleware = plan.plugins.flatMap(({ exports }) => exports.middleware ?? []);
    // A request that middleware holds across a reload goes by the new routes.
    const latest: Middleware = (req, res, next) => this.router(req, res, next);
    this.handler = middleware.length > 0 ? withMiddleware(middleware, latest, own) : this.router;
  }
}

/** The policies of the service's routes, by route. */
function routePolicies(plan: Plan, serviceId: string, shared: SharedStore | undefined): Map<string, Options> {
  const service = plan.services.get(serviceId) ?? {};
  const routes: readonly RouteSettings[] = plan.routes;
  return new Map(
    routes
      .filter((route) => route.policies && servicesOf(route).includes(serviceId))
      .map(({ id, policies }) => [id!, withRouteStore(policies!, service, shared)]),
  );
}
