// One service over all workers. Totals grow by what each worker has added since its last reading, so they keep
// what a dead worker counted. Gauges and states are taken afresh from the workers that answer.
import type { GrpcStatus } from '../../core/http/grpc-status.js';
import { Counters } from '../../core/policy/counters.js';
import { roundMs, Samples } from '../../core/time/samples.js';
import type { PolicyStatus, ProxyStatus } from '../../proxy/status.js';
import { serviceState } from '../../telemetry/health-monitor.js';
import type { ServiceFigures, TargetFigures } from '../../telemetry/metrics/figures.js';
import { DURATION_BUCKETS, RECENT_REQUESTS, STATUS_CLASSES } from '../../telemetry/metrics/open-services.js';
import type { TargetStatus } from '../../upstream/targets/target.js';
import type { ServiceReading } from './admin-reading.js';

const TOTALS = (Object.keys(new Counters()) as (keyof Counters)[]).filter((name) => name !== 'inFlight');

/** A count that fell has started again from zero. */
const growth = (count: number, before = 0): number => (count < before ? count : count - before);
const sum = <Item>(items: Item[], read: (item: Item) => number): number =>
  items.reduce((total, item) => total + read(item), 0);
const mean = (values: number[]): number => roundMs(sum(values, Number) / (values.length || 1));

class TargetSum implements TargetFigures {
  requests = 0;
  failures = 0;
  healthy = true;
  circuit: TargetStatus['circuit'] = 'closed';
  unfit = 0;
  down = false;
  drained = false;
  inService = true;
  private merged!: TargetStatus;

  constructor(readonly url: string) {}

  /** The worst state shows. Each reading has this target. */
  merge(readings: ServiceReading[]): void {
    const all = readings.map(({ status }) => status.targets[this.url]!);
    const hidden = readings.flatMap(({ targets }) => targets[this.url] ?? []);
    const inState = (state: TargetStatus['circuit']) => all.find(({ circuit }) => circuit === state)?.circuit;
    this.healthy = all.every(({ healthy }) => healthy);
    this.circuit = inState('open') ?? inState('half-open') ?? 'closed';
    this.unfit = hidden.reduce((bits, { unfit }) => bits | unfit, 0);
    this.down = hidden.some(({ down }) => down);
    this.drained = all.some(({ drained }) => drained);
    this.inService = all[0]!.weight > 0 && !this.drained;
    this.merged = {
      ...(all.find(({ healthy }) => !healthy) ?? all.find(({ lastError }) => lastError) ?? all[0]!),
      ejected: all.some(({ ejected }) => ejected),
      inFlight: sum(all, ({ inFlight }) => inFlight),
      tunnels: sum(all, ({ tunnels }) => tunnels),
      // A worker that has not used the target has no latency to count.
      latency: mean(all.map(({ latency }) => latency).filter(Boolean)),
    };
  }

  status(): TargetStatus {
    const { healthy, circuit, drained, requests, failures } = this;
    return { ...this.merged, healthy, circuit, drained, requests, failures };
  }
}

export class ServiceSum implements ServiceFigures {
  readonly counters = new Counters();
  readonly byStatusClass = STATUS_CLASSES.map(() => 0);
  readonly byDuration = DURATION_BUCKETS.map(() => 0);
  readonly byGrpcStatus = new Map<GrpcStatus, number>();
  readonly recentDurations = new Samples(RECENT_REQUESTS);
  readonly members = [{ policyStatus: () => mergePolicies(this.statuses) }];
  totalDuration = 0;
  tooManyRequests = 0;
  routerOnly = false;
  private statuses: ProxyStatus[] = [];
  private readonly byUrl = new Map<string, TargetSum>();

  get targets(): TargetFigures[] {
    return [...this.byUrl.values()];
  }

  /** Adds what one worker counted between two readings. `merge` must follow. */
  add(reading: ServiceReading, last: ServiceReading | undefined): void {
    const { counters, targets } = reading.status;
    const before = last && last.status.counters.requests <= counters.requests ? last : undefined;
    for (const name of TOTALS) this.counters[name] += growth(counters[name], before?.status.counters[name]);
    for (const list of ['byStatusClass', 'byDuration'] as const)
      reading[list].forEach((count, index) => (this[list][index]! += growth(count, before?.[list][index])));
    for (const name of ['totalDuration', 'tooManyRequests'] as const)
      this[name] += growth(reading[name], before?.[name]);
    for (const [status, count] of Object.entries(reading.byGrpcStatus) as [GrpcStatus, number][]) {
      const added = growth(count, before?.byGrpcStatus[status]);
      this.byGrpcStatus.set(status, (this.byGrpcStatus.get(status) ?? 0) + added);
    }
    for (const duration of reading.durations) this.recentDurations.add(duration);
    for (const [url, status] of Object.entries(targets)) {
      if (!this.byUrl.has(url)) this.byUrl.set(url, new TargetSum(url));
      for (const name of ['requests', 'failures'] as const)
        this.byUrl.get(url)![name] += growth(status[name], before?.status.targets[url]?.[name]);
    }
  }

  /** `readings` has the latest of each worker, and is not empty. */
  merge(readings: ServiceReading[]): void {
    this.statuses = readings.map(({ status }) => status);
    this.routerOnly = readings[0]!.routerOnly;
    this.counters.inFlight = sum(this.statuses, ({ counters }) => counters.inFlight);
    for (const [url, target] of this.byUrl) {
      const knowing = readings.filter(({ status }) => Object.hasOwn(status.targets, url));
      if (knowing.length > 0) target.merge(knowing);
      else this.byUrl.delete(url);
    }
  }

  status(): ProxyStatus {
    const { statuses, targets } = this;
    return {
      ...statuses[0]!,
      ...mergePolicies(statuses),
      status: serviceState(targets, this.routerOnly),
      inFlight: sum(statuses, ({ inFlight }) => inFlight),
      counters: { ...this.counters },
      targets: Object.fromEntries(targets.map((target) => [target.url, target.status()])),
    };
  }
}

function mergePolicies(statuses: ProxyStatus[]): PolicyStatus {
  const all = <Name extends keyof PolicyStatus>(name: Name) =>
    statuses.map((status) => status[name]).filter((policy) => policy !== undefined);
  const merged: PolicyStatus = {};
  const [discovery, cache, hedging, limits] = [
    all('discovery'),
    all('cache'),
    all('hedging'),
    all('concurrency'),
  ];
  if (discovery[0]) merged.discovery = discovery.find(({ lastError }) => lastError) ?? discovery[0];
  if (cache[0]) merged.cache = addNumbers(cache);
  if (limits[0]) merged.concurrency = addNumbers(limits);
  if (hedging[0]) merged.hedging = { ...hedging[0], delay: mean(hedging.map(({ delay }) => delay)) };
  return merged;
}

function addNumbers<Block extends object>(blocks: Block[]): Block {
  const entries = Object.entries(blocks[0]!).map(([name, value]: [string, unknown]) => [
    name,
    typeof value === 'number' ? sum(blocks, (block) => Number(block[name as keyof Block])) : value,
  ]);
  return Object.fromEntries(entries) as Block;
}
