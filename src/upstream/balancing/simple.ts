// The strategies that need no more than a counter.
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import { callHook } from '../../core/http/hook.js';
import type { Target } from '../targets/target.js';
import type { CustomStrategy } from './options.js';
import { randomByWeight, randomIndex, type Strategy } from './strategy.js';

export class RoundRobin implements Strategy {
  private turn = -1;
  private retryTurn = -1;

  pick(targets: readonly Target[]): Target {
    if (++this.turn >= targets.length) this.turn = 0;
    return targets[this.turn]!;
  }

  repick(targets: readonly Target[]): Target {
    return targets[++this.retryTurn % targets.length]!;
  }
}

export class Random implements Strategy {
  pick(targets: readonly Target[]): Target {
    return targets[randomIndex(targets.length)]!;
  }
}

export class LeastConnections implements Strategy {
  private turn = 0;

  pick(targets: readonly Target[]): Target {
    // Starting after the last choice spreads ties, which are common under light load.
    let best = 0;
    let least = Infinity;
    let sameWeights = true;
    for (let step = 0; step < targets.length; step++) {
      const index = (this.turn + step) % targets.length;
      const target = targets[index]!;
      sameWeights &&= target.weight === targets[0]!.weight;
      if (load(target) >= least) continue;
      best = index;
      least = load(target);
    }
    this.turn = best + 1;
    return sameWeights ? targets[best]! : randomByWeight(targets.filter((target) => load(target) === least));
  }
}

const load = ({ inFlight, weight }: Target): number => inFlight / weight;

export class Custom implements Strategy {
  constructor(private readonly choose: CustomStrategy) {}

  pick(targets: readonly Target[], { req }: Exchange): Target {
    const views = targets.map(({ url, weight, inFlight, latency }) => ({ url, weight, inFlight, latency }));
    const choice = callHook(this.choose, views, req);
    const url = typeof choice === 'string' ? choice : choice?.url;
    const target = targets.find((candidate) => candidate.url === url);
    if (target) return target;
    const cause = new Error(
      'loadBalancing.strategy must return one of the targets that it is given, or its URL',
    );
    throw new GatewayError('hook_failed', { cause });
  }
}
