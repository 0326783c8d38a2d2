// Smooth weighted turns. The order is worked out once per list, so a pick costs the same among 10 targets or 1,000.
import type { Target } from '../targets/target.js';
import { randomByWeight, type Strategy } from './strategy.js';

/** Weights are scaled down to a round of about this many turns; every target keeps at least one. */
const MAX_TURNS = 32_768;

export class Weighted implements Strategy {
  private targets: readonly Target[] | undefined;
  private order: Uint16Array = new Uint16Array();
  private turn = -1;

  pick(targets: readonly Target[]): Target {
    if (targets !== this.targets) {
      this.targets = targets;
      this.order = interleave(wholeTurns(targets.map((target) => target.weight)));
    }
    if (++this.turn >= this.order.length) this.turn %= this.order.length;
    return targets[this.order[this.turn]!]!;
  }

  repick(targets: readonly Target[]): Target {
    return randomByWeight(targets);
  }
}

function wholeTurns(weights: number[]): number[] {
  const thousandths = weights.map((weight) => Math.max(1, Math.round(weight * 1000)));
  const unit = thousandths.reduce(gcd);
  const total = thousandths.reduce((sum, weight) => sum + weight);
  const divisor = Math.max(unit, total / MAX_TURNS);
  return thousandths.map((weight) => Math.max(1, Math.round(weight / divisor)));
}

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/** Spaces each target's turns evenly over the round, then orders all turns by a counting sort of their places. */
function interleave(turns: number[]): Uint16Array {
  const total = turns.reduce((sum, count) => sum + count);
  const places = new Uint32Array(total);
  const starts = new Uint32Array(total + 1);
  let next = 0;
  for (let index = 0; index < turns.length; index++) {
    // Each target has its own phase, or those of equal weight would all come at once.
    const phase = (index + 0.5) / turns.length;
    const gap = total / turns[index]!;
    for (let turn = 0; turn < turns[index]!; turn++) {
      const place = Math.floor((turn + phase) * gap);
      places[next++] = place;
      starts[place + 1]!++;
    }
  }
  for (let place = 1; place < total; place++) starts[place]! += starts[place - 1]!;
  const order = new Uint16Array(total);
  next = 0;
  for (let index = 0; index < turns.length; index++) {
    for (let turn = 0; turn < turns[index]!; turn++) order[starts[places[next++]!]!++] = index;
  }
  return order;
}
