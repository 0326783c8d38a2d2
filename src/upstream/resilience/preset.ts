import type { AttemptResult } from '../../core/policy/events.js';

/** A 500 is more often one endpoint's bug than a bad instance; outlier detection tells the two apart. */
const isFailure = ({ status }: AttemptResult): boolean =>
  status === undefined || (status >= 502 && status <= 504);

/** What `resilience: true` stands for. Nothing in it assumes how fast a service is, or fails a request by itself. */
export const RESILIENCE_PRESET = {
  circuitBreaker: { enabled: true, resetTimeout: 2000, isFailure, lastResort: true },
  failover: { enabled: true, maxRetryAfter: 1000 },
  hedging: true,
  outlierDetection: true,
  loadBalancing: { strategy: 'least-latency' },
};
