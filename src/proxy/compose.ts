// Builds the chain that a service's requests go through. A policy that is off is not in it.
import type { Discovery, DiscoveryHost } from '../upstream/discovery/discovery.js';
import { ConnectionAuth } from '../upstream/forwarding/connection-auth.js';
import { forwardTo } from '../upstream/forwarding/forwarding.js';
import type { Trust } from '../core/http/client.js';
import { chain, type Handler, type Stage } from '../core/http/exchange.js';
import { createObservers } from '../telemetry/observers.js';
import { keepAndUpdate, type PolicyContext, type RequestObserver } from '../core/policy/context.js';
import { ConcurrencyLimit } from '../upstream/resilience/concurrency.js';
import type { TargetPool } from '../upstream/targets/pool.js';
import { claimHeadersOf, type ProxySettings } from './options.js';
import { compileTrust } from './trust.js';
import { brokerStage } from './brokers.js';
import { checkHealth, createUpstream } from './create-upstream.js';
import { stagesIn } from './policies.js';

const discoveryModule = () =>
  require('../upstream/discovery/discovery.js') as typeof import('../upstream/discovery/discovery.js');
const routingModule = () => require('./routing.js') as typeof import('./routing.js');
const siblingsModule = () =>
  require('../policies/cache/siblings.js') as typeof import('../policies/cache/siblings.js');
const reservedModule = () =>
  require('../policies/auth/reserved-headers.js') as typeof import('../policies/auth/reserved-headers.js');

/** What a pipeline has to know of the service's other pipelines. */
export interface Siblings {
  /** The headers that carry claims on any of them. */
  claimHeaders: readonly string[];
  /** Every cache of the service, if they do not all share one. */
  caches: (() => readonly object[]) | undefined;
}

export interface Pipeline {
  settings: ProxySettings;
  /** For clients. */
  guarded: Handler;
  /** For the program's own calls, which meet no rate limit or authentication. */
  trusted: Handler;
  trust: Trust | undefined;
  observers: readonly RequestObserver[];
  discovery: Discovery | undefined;
}

export function compose(
  settings: ProxySettings,
  pool: TargetPool,
  context: PolicyContext,
  host: DiscoveryHost,
  { claimHeaders, caches }: Siblings,
  partition?: string,
): Pipeline {
  const observers = createObservers(settings.accessLog, context);
  const upstream = createUpstream(settings, pool, context, observers.attempts);
  const discovery =
    settings.discovery && discoveryModule().createDiscovery(settings.discovery, context, host);
  const concurrency = keepAndUpdate(
    context,
    'concurrency',
    settings.concurrency,
    (own) => new ConcurrencyLimit(context, own),
  );
  checkHealth(settings, pool, context);
  const routing =
    settings.router && routingModule().createRouting(settings.router, settings, upstream, context);

  const trusted = chain(forwardTo(upstream), [
    ...stagesIn('request', settings, context),
    ...stagesIn('response', settings, context),
    brokerStage(settings, pool, upstream.transport, context),
    context.keep('logins', true, () => new ConnectionAuth()).stage,
    routing?.choose,
    partition !== undefined && settings.cache ? partitionStage(partition) : undefined,
    ...stagesIn('lookup', settings, context),
    caches && siblingsModule().invalidateAllStage(caches),
    routing ? routing.unlessRouted(discovery?.stage) : discovery?.stage,
    concurrency?.stage,
    routing?.forward,
  ]);
  const own = claimHeadersOf(settings);
  const reserved = claimHeaders.filter((name) => !own.includes(name));
  const guarded = chain(trusted, [
    reserved.length > 0 ? reservedModule().reservedHeadersStage(reserved) : undefined,
    ...stagesIn('edge', settings, context),
    ...stagesIn('admit', settings, context),
  ]);
  const trust = compileTrust(settings.trustProxy ?? false);
  return { settings, guarded, trusted, trust, observers: observers.requests, discovery };
}

function partitionStage(partition: string): Stage {
  return (next) => (exchange) => {
    exchange.partition = partition;
    return next(exchange);
  };
}
