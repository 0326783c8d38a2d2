// Every Prometheus series, read from the records at scrape time. So nothing is left behind by a target that has gone.
import type { Counters } from '../../core/policy/counters.js';
import type { TargetStatus } from '../../upstream/targets/target.js';
import { DURATION_BUCKETS, openServices, STATUS_CLASSES, type PolicyGauges } from './open-services.js';
import type { FiguresById, ServiceFigures } from './figures.js';
import { targetStatuses } from './snapshot.js';

export interface Sample {
  /** For the parts of a histogram. */
  suffix?: string;
  labels: Record<string, string>;
  value: number;
}

export interface Family {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  collect(services?: FiguresById): Sample[];
}

function family(
  name: string,
  help: string,
  read: (record: ServiceFigures, service: string) => Sample[],
): Family {
  return {
    name: `breakwater_${name}`,
    help,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    collect: (services = openServices) => [...services].flatMap(([service, record]) => read(record, service)),
  };
}

const perService = (name: string, help: string, field: keyof Counters): Family =>
  family(name, help, ({ counters }, service) => [{ labels: { service }, value: counters[field] }]);

const perTarget = (
  name: string,
  help: string,
  read: (status: TargetStatus) => number | boolean | null | undefined,
): Family =>
  family(name, help, ({ targets }, service) =>
    [...targetStatuses(targets)].flatMap(([target, status]) => {
      const value = read(status) ?? undefined;
      return value === undefined ? [] : [{ labels: { service, target }, value: Number(value) }];
    }),
  );

const perPolicy = (name: string, help: string, read: (gauges: PolicyGauges) => number | undefined): Family =>
  family(name, help, ({ members }, service) => {
    const values = [...members].flatMap((member) => read(member.policyStatus()) ?? []);
    return values.length > 0
      ? [{ labels: { service }, value: values.reduce((sum, value) => sum + value) }]
      : [];
  });

function durations({ byDuration, totalDuration }: ServiceFigures, service: string): Sample[] {
  let count = 0;
  const buckets = DURATION_BUCKETS.map((bound, index) => ({
    suffix: '_bucket',
    labels: { service, le: bound === Infinity ? '+Inf' : String(bound / 1000) },
    value: (count += byDuration[index]!),
  }));
  const labels = { service };
  return [
    ...buckets,
    { suffix: '_sum', labels, value: totalDuration / 1000 },
    { suffix: '_count', labels, value: count },
  ];
}

const CIRCUIT_VALUES = { closed: 0, 'half-open': 1, open: 2 };

export const FAMILIES: Family[] = [
  perService('requests_total', 'Requests received.', 'requests'),
  family('responses_total', 'Requests that have ended, by class of status.', ({ byStatusClass }, service) =>
    STATUS_CLASSES.map((status, index) => ({ labels: { service, status }, value: byStatusClass[index]! })),
  ),
  family('grpc_responses_total', 'gRPC calls that have ended, by status.', ({ byGrpcStatus }, service) =>
    [...byGrpcStatus].map(([status, value]) => ({ labels: { service, status }, value })),
  ),
  perService(
    'errors_total',
    'Requests that the gateway failed, that got a 5xx, or whose body broke off.',
    'errors',
  ),
  perService('requests_in_flight', 'Requests under way, open tunnels included.', 'inFlight'),
  { ...family('request_duration_seconds', 'Time to the end of the response.', durations), type: 'histogram' },
  perService('retries_total', 'Attempts made after a failed one.', 'retries'),
  perService('retries_denied_total', 'Retries that the budget had no room for.', 'retriesDenied'),
  perService('failovers_total', 'Retries that went to another target.', 'failovers'),
  perService('hedges_total', 'Hedged attempts.', 'hedges'),
  perService('hedge_wins_total', 'Hedged attempts that answered first.', 'hedgeWins'),
  perPolicy(
    'hedge_delay_seconds',
    'The present wait before a hedge.',
    ({ hedging }) => hedging && hedging.delay / 1000,
  ),
  perService('circuit_opens_total', 'Times that a circuit opened.', 'circuitOpens'),
  perService('ejections_total', 'Targets ejected as outliers.', 'ejections'),
  perService('overloaded_total', 'Requests that the concurrency limit refused.', 'overloaded'),
  perPolicy('concurrency_limit', 'The present concurrency limit.', ({ concurrency }) => concurrency?.limit),
  perPolicy('concurrency_queued', 'Requests waiting for a place.', ({ concurrency }) => concurrency?.queued),
  perService('cache_hits_total', 'Replies from the cache, stale ones included.', 'cacheHits'),
  perService('cache_misses_total', 'Requests that the cache could not answer.', 'cacheMisses'),
  perService('rate_limited_total', 'Requests that the rate limit refused.', 'rateLimited'),
  perService('auth_failures_total', 'Requests refused with 401 or 403.', 'authFailures'),
  perService('store_errors_total', 'Failed calls to a shared store.', 'storeErrors'),
  perService('discovery_errors_total', 'Failed look-ups of targets.', 'discoveryErrors'),
  perTarget('target_requests_total', 'Attempts sent to the target.', ({ requests }) => requests),
  perTarget(
    'target_failures_total',
    'Attempts that ended in an error, a 5xx or a broken body.',
    ({ failures }) => failures,
  ),
  perTarget('target_in_flight', 'Attempts under way, open tunnels included.', ({ inFlight }) => inFlight),
  perTarget('target_tunnels', 'Open WebSocket and other tunnels.', ({ tunnels }) => tunnels),
  perTarget(
    'target_latency_seconds',
    'Moving average of the time to response headers.',
    ({ latency }) => latency / 1000,
  ),
  perTarget('target_healthy', '1 unless health checks have taken the target out.', ({ healthy }) => healthy),
  perTarget('target_ejected', '1 while the target is ejected as an outlier.', ({ ejected }) => ejected),
  perTarget(
    'target_circuit_state',
    '0 closed, 1 half-open, 2 open.',
    ({ circuit }) => CIRCUIT_VALUES[circuit],
  ),
  perTarget('target_workers', 'Workers that listen on a broker.', ({ workers }) => workers),
  perTarget('target_queue_depth', 'Messages that wait on a broker.', ({ depth }) => depth),
];
