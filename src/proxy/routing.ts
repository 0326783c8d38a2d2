// Joins `router` to a service. A routed request shares the service's policies, but nothing that its usual targets taught them.
import type { Handler, Stage } from '../core/http/exchange.js';
import type { PolicyContext } from '../core/policy/context.js';
import { replyRewriter } from '../policies/rewrite/reply.js';
import { Balancer } from '../upstream/balancing/balancer.js';
import { forwardTo } from '../upstream/forwarding/forwarding.js';
import { RoutedTargets, routerStage, type RoutedTarget } from '../upstream/forwarding/routed-targets.js';
import { Selector } from '../upstream/forwarding/selector.js';
import type { Upstream } from '../upstream/forwarding/upstream.js';
import { Breaker } from '../upstream/resilience/breaker.js';
import { PathLearner } from '../upstream/resilience/path-learner.js';
import type { CalledRouter } from '../upstream/targets/options.js';
import type { ProxySettings } from './options.js';

export interface Routing {
  /** Asks the router. It comes before the cache, whose key has the answer. */
  choose: Stage;
  /** Sends routed requests, and leaves the rest to the next handler. */
  forward: Stage;
  /** Keeps a stage to the requests that were not routed. */
  unlessRouted(stage: Stage | undefined): Stage | undefined;
}

export function createRouting(
  router: CalledRouter,
  settings: ProxySettings,
  usual: Upstream,
  context: PolicyContext,
): Routing {
  const { circuitBreaker, loadBalancing } = settings;
  const { transport } = usual;
  const targets = context.keep(
    'routedTargets',
    { transport, circuitBreaker },
    () =>
      new RoutedTargets(transport, (pool) => circuitBreaker && new Breaker(pool, context, circuitBreaker)),
  );
  const balancer = new Balancer({ ...loadBalancing, strategy: 'round-robin', slowStart: 0 });
  const shared = { ...usual, sticky: undefined, hedging: undefined, paths: new PathLearner() };
  const handlers = new WeakMap<RoutedTarget, Handler>();

  function handlerFor(routed: RoutedTarget): Handler {
    const { pool, breaker } = routed;
    const handler = forwardTo({
      ...shared,
      selector: new Selector(pool, balancer, breaker, false),
      rewriteReply: replyRewriter(settings, pool),
      observers: breaker ? [breaker, ...usual.bystanders] : usual.bystanders,
    });
    handlers.set(routed, handler);
    return handler;
  }

  return {
    choose: routerStage(router, targets),
    forward: (next) => (exchange) => {
      if (!exchange.routed) return next(exchange);
      // Looked up again, since it may have been evicted while the request waited.
      const routed = targets.get(exchange.routed.url);
      return (handlers.get(routed) ?? handlerFor(routed))(exchange);
    },
    unlessRouted: (stage) =>
      stage &&
      ((next) => {
        const staged = stage(next);
        return (exchange) => (exchange.routed ? next(exchange) : staged(exchange));
      }),
  };
}
