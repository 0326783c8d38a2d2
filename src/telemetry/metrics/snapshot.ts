import type { Counters } from '../../core/policy/counters.js';
import type { TargetStatus } from '../../upstream/targets/target.js';
import { quantile, roundMs, Samples } from '../../core/time/samples.js';
import type { ServiceFigures, TargetFigures } from './figures.js';

export interface ServiceMetrics extends Counters {
  /** Milliseconds to the end of the response, over the last 1,024 requests. */
  latency: { mean: number; p50: number; p95: number; p99: number };
  targets: Record<string, TargetStatus>;
}

export function snapshot(record: ServiceFigures): ServiceMetrics {
  const sorted = Samples.sorted([record.recentDurations]);
  const mean = sorted.reduce((sum, value) => sum + value, 0) / (sorted.length || 1);
  const at = (share: number): number => roundMs(quantile(sorted, share));
  return {
    ...record.counters,
    latency: { mean: roundMs(mean), p50: at(0.5), p95: at(0.95), p99: at(0.99) },
    targets: Object.fromEntries(targetStatuses(record.targets)),
  };
}

/** By URL. Where proxies share a service id and a target, their counts add up and the worse state shows. */
export function targetStatuses(targets: readonly TargetFigures[]): Map<string, TargetStatus> {
  const statuses = new Map<string, TargetStatus>();
  for (const target of targets) {
    const status = target.status();
    const other = statuses.get(target.url);
    if (other) {
      for (const count of ['inFlight', 'tunnels', 'requests', 'failures'] as const)
        status[count] += other[count];
      status.healthy &&= other.healthy;
      status.ejected ||= other.ejected;
      status.drained ||= other.drained;
      if (status.circuit === 'closed') status.circuit = other.circuit;
    }
    statuses.set(target.url, status);
  }
  return statuses;
}
