// Builds the chain that a service's requests go through. A policy that is off is not in it.
import { Balancer } from '../upstream/balancing/balancer.js';
import { Sticky } from '../upstream/balancing/sticky.js';
import type { Cache } from '../policies/cache/cache.js';
import type { Discovery, DiscoveryHost } from '../upstream/discovery/discovery.js';
import { ConnectionAuth } from '../upstream/forwarding/connection-auth.js';
import { forwardTo } from '../upstream/forwarding/forwarding.js';
import type { Upstream } from '../upstream/forwarding/upstream.js';
import { Selector } from '../upstream/forwarding/selector.js';
import { HealthChecker } from '../upstream/health/checker.js';
import type { Trust } from '../core/http/client.js';
import type { Handler, Stage } from '../core/http/exchange.js';
import { createObservers } from '../telemetry/observers.js';
import type { PolicyContext, RequestObserver } from '../core/policy/context.js';
import { rateLimitStage } from '../policies/rate-limit/stage.js';
import { Breaker } from '../upstream/resilience/breaker.js';
import { ConcurrencyLimit } from '../upstream/resilience/concurrency.js';
import { Hedging } from '../upstream/resilience/hedging.js';
import { OutlierDetector } from '../upstream/resilience/outlier-detector.js';
import { RetryBudget } from '../upstream/resilience/retry-budget.js';
import { PathLearner } from '../upstream/resilience/path-learner.js';
import { pathRewriteStage } from '../policies/rewrite/path.js';
import { replyRewriter } from '../policies/rewrite/reply.js';
import type { AttemptObserver } from '../upstream/targets/attempt.js';
import type { TargetPool } from '../upstream/targets/pool.js';
import { requestHookStage } from '../policies/transform/request.js';
import { responseHeadersHookStage, responseHookStage } from '../policies/transform/response.js';
import { Transport } from '../upstream/transport/transport.js';
import type { ProxySettings } from './options.js';
import { compileTrust } from './trust.js';

// The larger policies are loaded when a service first turns them on.
const authModule = () =>
  require('../policies/auth/policies.js') as typeof import('../policies/auth/policies.js');
const cacheModule = () =>
  require('../policies/cache/cache.js') as typeof import('../policies/cache/cache.js');
const discoveryModule = () =>
  require('../upstream/discovery/discovery.js') as typeof import('../upstream/discovery/discovery.js');

export interface Pipeline {
  settings: ProxySettings;
  /** For clients. */
  guarded: Handler;
  /** For the program's own calls, which meet no rate limit or authentication. */
  trusted: Handler;
  trust: Trust | undefined;
  observers: readonly RequestObserver[];
  cache: Cache | undefined;
  discovery: Discovery | undefined;
}

export function compose(
  settings: ProxySettings,
  pool: TargetPool,
  context: PolicyContext,
  host: DiscoveryHost,
): Pipeline {
  const { transform, pathRewrite, rateLimit, auth } = settings;
  const observers = createObservers(settings.accessLog, context);
  const upstream = createUpstream(settings, pool, context, observers.attempts);
  const cache = settings.cache && cacheModule().createCache(settings.cache, context);
  const discovery =
    settings.discovery && discoveryModule().createDiscovery(settings.discovery, context, host);
  const concurrency = keepAndUpdate(
    context,
    'concurrency',
    settings.concurrency,
    (own) => new ConcurrencyLimit(context, own),
  );
  checkHealth(settings, pool, context);

  const trusted = chain(forwardTo(upstream), [
    transform?.request && requestHookStage(transform.request),
    // Ahead of the response hook, which may send a request a second time.
    pathRewrite && pathRewriteStage(pathRewrite),
    transform?.responseHeaders && responseHeadersHookStage(transform.responseHeaders),
    transform?.response && responseHookStage(transform.response, transform.maxBodyBytes),
    context.keep('logins', true, () => new ConnectionAuth()).stage,
    cache?.stage,
    discovery?.stage,
    concurrency?.stage,
  ]);
  const guarded = chain(trusted, [
    rateLimit && rateLimitStage(rateLimit, context),
    auth && authModule().authStage(auth, context),
  ]);
  const trust = compileTrust(settings.trustProxy ?? false);
  return { settings, guarded, trusted, trust, observers: observers.requests, cache, discovery };
}

function chain(last: Handler, stages: (Stage | undefined)[]): Handler {
  return stages.reduceRight<Handler>((next, stage) => (stage ? stage(next) : next), last);
}

function createUpstream(
  settings: ProxySettings,
  pool: TargetPool,
  context: PolicyContext,
  watchers: AttemptObserver[],
): Upstream {
  const { keep, serviceId, events, counters } = context;
  const { connectTimeout, idleTimeout, tls, http2, loadBalancing, failover, circuitBreaker, serviceToken } =
    settings;
  const connection = { connectTimeout, idleTimeout, tls, http2, connections: settings.connections };
  const transport = keep('transport', connection, () => new Transport(pool, connection));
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
  // A breaker alone has no use for paths, and is spared the cost of learning them.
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
    events,
    counters,
  };
}

/** For a policy whose knowledge is worth keeping even when its own settings change. */
function keepAndUpdate<Settings, Policy extends { settings: Settings }>(
  { keep }: PolicyContext,
  name: string,
  settings: Settings | undefined,
  create: (settings: Settings) => Policy,
): Policy | undefined {
  if (!settings) return undefined;
  const policy = keep(name, true, () => create(settings));
  policy.settings = settings;
  return policy;
}

function checkHealth(
  { health, tls, http2, connections: { keepAlive, maxAge } }: ProxySettings,
  pool: TargetPool,
  { keep, events }: PolicyContext,
): void {
  if (!health) return;
  keep('health', { health, tls, http2, keepAlive, maxAge }, () => {
    const transport = new Transport(pool, {
      connectTimeout: health.timeout,
      idleTimeout: 0,
      connections: { keepAlive, maxAge },
      tls,
      http2,
      background: true,
    });
    return new HealthChecker(pool, transport, events, health);
  });
}
