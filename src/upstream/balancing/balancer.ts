import type { Exchange } from '../../core/http/exchange.js';
import type { Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import { ConsistentHash } from './consistent-hash.js';
import { LeastLatency } from './least-latency.js';
import type { BalancingSettings } from './options.js';
import { Custom, LeastConnections, Random, RoundRobin } from './simple.js';
import type { Strategy } from './strategy.js';
import { Weighted } from './weighted.js';

/** The part of its share that a target gets at the start of its ramp. */
const SLOW_START_FLOOR = 0.05;

/** The chosen strategy, with slow start over it. */
export class Balancer {
  readonly strategy: Strategy;
  private readonly slowStart: number;

  constructor(settings: BalancingSettings) {
    this.strategy = createStrategy(settings);
    this.slowStart = settings.slowStart;
  }

  pick(targets: readonly Target[], exchange: Exchange): Target {
    const target = this.strategy.pick(targets, exchange);
    if (this.slowStart === 0) return target;
    const fitBy = now() - (Math.random() - SLOW_START_FLOOR) * this.slowStart;
    const warmedUp = (candidate: Target): boolean => candidate.fitSince <= fitBy;
    if (warmedUp(target)) return target;
    const others = targets.filter(warmedUp);
    return others.length > 0 ? this.repick(others, exchange) : target;
  }

  repick(targets: readonly Target[], exchange: Exchange): Target {
    return this.strategy.repick?.(targets, exchange) ?? this.strategy.pick(targets, exchange);
  }
}

function createStrategy({ strategy, hashKey }: BalancingSettings): Strategy {
  switch (strategy) {
    case 'round-robin':
      return new RoundRobin();
    case 'weighted':
      return new Weighted();
    case 'least-connections':
      return new LeastConnections();
    case 'random':
      return new Random();
    case 'least-latency':
      return new LeastLatency();
    case 'consistent-hash':
      return new ConsistentHash(hashKey);
    default:
      return new Custom(strategy);
  }
}
