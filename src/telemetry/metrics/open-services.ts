// What is recorded of each service id. Proxies that share an id share one record, which goes when the last closes.
import type { GrpcStatus } from '../../core/http/grpc-status.js';
import { Counters } from '../../core/policy/counters.js';
import type { TargetPool } from '../../upstream/targets/pool.js';
import type { Target } from '../../upstream/targets/target.js';
import { Samples } from '../../core/time/samples.js';

/** Upper bounds in milliseconds. */
export const DURATION_BUCKETS = [
  1,
  2.5,
  5,
  10,
  25,
  50,
  100,
  250,
  500,
  1000,
  2500,
  5000,
  10_000,
  30_000,
  Infinity,
];
export const STATUS_CLASSES = ['1xx', '2xx', '3xx', '4xx', '5xx'];
export const RECENT_REQUESTS = 1024;

/** The parts of a proxy's status that are also metrics. */
export interface PolicyGauges {
  concurrency?: { limit: number; queued: number };
  hedging?: { delay: number };
}

/** One open proxy. */
export interface Member {
  readonly pool: TargetPool;
  /** It has a `router` and no discovery, so an empty pool is no fault. */
  readonly routerOnly: boolean;
  policyStatus(): PolicyGauges;
}

export class ServiceRecord {
  readonly counters = new Counters();
  readonly members = new Set<Member>();
  readonly byStatusClass = STATUS_CLASSES.map(() => 0);
  readonly byGrpcStatus = new Map<GrpcStatus, number>();
  /** Not cumulative. */
  readonly byDuration = DURATION_BUCKETS.map(() => 0);
  readonly recentDurations = new Samples(RECENT_REQUESTS);
  totalDuration = 0;
  /** Responses with status 429, the gateway's and the targets'. */
  tooManyRequests = 0;

  get targets(): Target[] {
    return [...this.members].flatMap(({ pool }) => pool.targets);
  }

  get routerOnly(): boolean {
    return [...this.members].some((member) => member.routerOnly);
  }

  addGrpcStatus(status: GrpcStatus): void {
    this.byGrpcStatus.set(status, (this.byGrpcStatus.get(status) ?? 0) + 1);
  }

  addResponse(status: number, duration: number): void {
    this.byStatusClass[Math.min(Math.floor(status / 100), 5) - 1]!++;
    if (status === 429) this.tooManyRequests++;
    let bucket = 0;
    while (duration > DURATION_BUCKETS[bucket]!) bucket++;
    this.byDuration[bucket]!++;
    this.totalDuration += duration;
    this.recentDurations.add(duration);
  }
}

export const openServices = new Map<string, ServiceRecord>();

export function join(serviceId: string, record: ServiceRecord, member: Member): void {
  record.members.add(member);
  openServices.set(serviceId, record);
}

export function leave(serviceId: string, record: ServiceRecord, member: Member): void {
  if (record.members.delete(member) && record.members.size === 0) openServices.delete(serviceId);
}
