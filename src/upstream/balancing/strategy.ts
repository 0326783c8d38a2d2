import type { Exchange } from '../../core/http/exchange.js';
import type { TargetJudge } from '../targets/attempt.js';
import type { Target } from '../targets/target.js';

/** Picks among targets that are fit. The list is never empty. */
export interface Strategy extends Pick<TargetJudge, 'settled'> {
  /** For a request's first attempt. The list is the same array until the pool changes. */
  pick(targets: readonly Target[], exchange: Exchange): Target;
  /** For a retry or a hedge, from a temporary list. Strategies that take turns use it so that no turn is lost. */
  repick?(targets: readonly Target[], exchange: Exchange): Target;
  /** Whether the request belongs on one target, which may hold its session. */
  hasAffinity?(exchange: Exchange): boolean;
}

export const randomIndex = (length: number): number => Math.floor(Math.random() * length);

export function randomByWeight(targets: readonly Target[]): Target {
  let left = Math.random() * targets.reduce((total, target) => total + target.weight, 0);
  return targets.find((target) => (left -= target.weight) < 0) ?? targets[0]!;
}
