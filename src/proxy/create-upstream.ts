// Builds what chooses a service's targets, judges them and reaches them.
import { Balancer } from '../upstream/balancing/balancer.js';
import { Sticky } from '../upstream/balancing/sticky.js';
import type { Upstream } from '../upstream/forwarding/upstream.js';
import { Selector } from '../upstream/forwarding/selector.js';
import { HealthChecker } from '../upstream/health/checker.js';
import { keepAndUpdate, type PolicyContext } from '../core/policy/context.js';
import { Breaker } from '../upstream/resilience/breaker.js';
import { Hedging } from '../upstream/resilience/hedging.js';
import { OutlierDetector } from '../upstream/resilience/outlier-detector.js';
import { RetryBudget } from '../upstream/resilience/retry-budget.js';
import { PathLearner } from '../upstream/resilience/path-learner.js';
import { replyRewriter } from '../policies/rewrite/reply.js';
import type { AttemptObserver } from '../upstream/targets/attempt.js';
import type { TargetPool } from '../upstream/targets/pool.js';
import { chosenHttpProxy } from '../upstream/transport/http-proxy/options.js';
import { Transport } from '../upstream/transport/transport.js';
import { destinationOf } from './brokers.js';
import type { ProxySettings } from './options.js';
import { authModule } from './policies.js';

export function createUpstream(
  settings: ProxySettings,
  pool: TargetPool,
  context: PolicyContext,
  watchers: AttemptObserver[],
): Upstream {
  const { keep, serviceId, events, counters } = context;
  const { connectTimeout, idleTimeout, tls, http2, loadBalancing, failover, circuitBreaker, serviceToken } =
    settings;
  const connection = {
    connectTimeout,
    idleTimeout,
    tls,
    http2,
    connections: settings.connections,
    outboundProxy: settings.outboundProxy,
    httpProxy: chosenHttpProxy(settings),
    destination: destinationOf(settings),
  };
  const transport = keep('transport', connection, () => new Transport(pool, connection, context.scheduler));
  const balancer = keep('balancer', loadBalancing, () => new Balancer(loadBalancing));
  const breaker = keepAndUpdate(
    context,
    'circuitBreaker',
    circuitBreaker,
    (own) => new Breaker(pool, context, own),
  );
  const outliers = keepAndUpdate(
    context,
    'outliers',
    settings.outlierDetection,
    (own) => new OutlierDetector(pool, context, own),
  );
  const cautious = settings.resilience === true;
  if (breaker) breaker.ignoresBrokenPaths = cautious;
  if (outliers) outliers.sparesSessions = cautious;
  const paths = keep('paths', true, () => new PathLearner());
  const hedging =
    settings.hedging && keep('hedging', settings.hedging, () => new Hedging(settings.hedging!, paths));
  const { sticky } = loadBalancing;
  const budget = failover?.budget;
  const learner = balancer.strategy.settled && balancer.strategy;
  const judges = [breaker, outliers, learner].filter((judge) => judge !== undefined);
  // A breaker alone has no use for what each path is like, and is spared the cost of learning it.
  const byPath = cautious || hedging || outliers || learner;
  const judging = byPath ? paths.observer(judges) : breaker;
  const signer = serviceToken && authModule().serviceTokenSigner(serviceToken, context);
  return {
    transport,
    selector: new Selector(pool, balancer, breaker, settings.health?.failOpen ?? false),
    sticky: sticky ? new Sticky(serviceId, pool, sticky === true ? {} : sticky) : undefined,
    failover,
    budget: budget ? keep('budget', budget, () => new RetryBudget(budget)) : undefined,
    hedging,
    paths,
    cautious,
    attemptTimeout: Math.min(
      failover?.attemptTimeout ?? Infinity,
      circuitBreaker?.requestTimeout ?? Infinity,
    ),
    preserveHostHeader: settings.preserveHostHeader,
    rewriteReply: replyRewriter(settings, pool),
    observers: [judging, hedging, signer, ...watchers].filter((observer) => observer !== undefined),
    bystanders: signer ? [signer, ...watchers] : watchers,
    events,
    counters,
  };
}

export function checkHealth(
  settings: ProxySettings,
  pool: TargetPool,
  { keep, events, scheduler }: PolicyContext,
): void {
  const { health, outboundProxy, tls, http2 } = settings;
  if (!health) return;
  const { keepAlive, maxAge } = settings.connections;
  const destination = destinationOf(settings);
  const httpProxy = chosenHttpProxy(settings);
  keep('health', { health, httpProxy, outboundProxy, tls, http2, keepAlive, maxAge, destination }, () => {
    const transport = new Transport(
      pool,
      {
        connectTimeout: health.timeout,
        idleTimeout: 0,
        connections: { keepAlive, maxAge },
        tls,
        http2,
        destination,
        outboundProxy,
        httpProxy,
        background: true,
      },
      scheduler,
    );
    return new HealthChecker(pool, transport, events, health);
  });
}
