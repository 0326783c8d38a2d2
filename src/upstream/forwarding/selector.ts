// Which targets an attempt may go to, best first: fit ones, backups, then those that are only under suspicion.
import type { Balancer } from '../balancing/balancer.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange } from '../../core/http/exchange.js';
import type { Breaker } from '../resilience/breaker.js';
import { circuitRefusal } from '../resilience/circuit-refusal.js';
import type { AttemptRecord } from '../targets/attempt.js';
import type { TargetPool } from '../targets/pool.js';
import { Unfit, type Target } from '../targets/target.js';

export class Selector {
  /** Reasons for being unfit that are overlooked when nothing better is left. */
  private readonly tolerated: number;

  constructor(
    private readonly pool: TargetPool,
    private readonly balancer: Balancer,
    private readonly breaker: Breaker | undefined,
    private readonly failOpen: boolean,
  ) {
    const lastResort = breaker?.settings.lastResort && !breaker.settings.fallbackResponse;
    this.tolerated = Unfit.Ejected | Unfit.Unchecked | (lastResort ? Unfit.Circuit : 0);
  }

  get hasChoice(): boolean {
    return this.pool.fit.length > 1;
  }

  get rotation(): readonly Target[] {
    return this.pool.fit;
  }

  hasAffinity(exchange: Exchange): boolean {
    return this.balancer.strategy.hasAffinity?.(exchange) ?? false;
  }

  /** The target that holds the client's signed-in connection, while it is usable. */
  signedInTo({ login }: Exchange): Target | undefined {
    return login && this.pool.targets.find((target) => target.url === login.target && this.isUsable(target));
  }

  /** Throws when no target can take the request. */
  first(exchange: Exchange): Target {
    const { fit } = this.pool;
    if (fit.length > 0) return this.balancer.pick(this.withSessionKeepers(fit, exchange), exchange);
    const target = this.lastResort(exchange, []);
    if (target) return target;
    const { breaker, pool } = this;
    const tripped =
      breaker && pool.targets.some(({ unfit, inService }) => inService && unfit & Unfit.Circuit);
    throw tripped ? circuitRefusal(breaker) : new GatewayError('no_target');
  }

  /** An untried target in the rotation. */
  forHedge(exchange: Exchange, attempts: readonly AttemptRecord[]): Target | undefined {
    return this.among(this.pool.fit.filter(untried(attempts)), exchange);
  }

  forRetry(exchange: Exchange, attempts: readonly AttemptRecord[]): Target | undefined {
    const isNew = untried(attempts);
    return (
      this.among(
        this.pool.best((target) => target.unfit === 0 && isNew(target)),
        exchange,
      ) ??
      this.lastResort(exchange, attempts) ??
      this.longestAgo(attempts)
    );
  }

  isUsable(target: Target): boolean {
    if (target.removed || !target.inService) return false;
    const reasons = target.unfit & ~this.tolerated;
    return reasons === 0 || (reasons === Unfit.Unhealthy && this.failOpen && !this.pool.anyHealthy);
  }

  private withSessionKeepers(fit: readonly Target[], exchange: Exchange): readonly Target[] {
    const { targets } = this.pool;
    if (!this.balancer.strategy.hasAffinity || fit.length === targets.length) return fit;
    const keepers = targets.filter((target) => target.keepsSessions && target.priority === fit[0]!.priority);
    return keepers.length > 0 && this.hasAffinity(exchange) ? [...fit, ...keepers] : fit;
  }

  private lastResort(exchange: Exchange, attempts: readonly AttemptRecord[]): Target | undefined {
    const isNew = untried(attempts);
    // A target that is still starting often answers 404, which must not replace a working target's answer.
    const barred = attempts.some(({ status }) => status !== undefined) ? Unfit.Unchecked : 0;
    const candidates = this.pool.best(
      (target) => this.isUsable(target) && !(target.unfit & barred) && isNew(target),
    );
    const ejected = candidates.filter(({ unfit }) => unfit === Unfit.Ejected);
    return this.among(ejected.length > 0 ? ejected : candidates, exchange);
  }

  private longestAgo(attempts: readonly AttemptRecord[]): Target | undefined {
    const latestFirst = new Set(attempts.map(({ target }) => target).reverse());
    const usable = [...latestFirst].filter((target) => this.isUsable(target));
    return usable.findLast(({ unfit }) => unfit === 0) ?? usable.at(-1);
  }

  private among(targets: readonly Target[], exchange: Exchange): Target | undefined {
    return targets.length > 0 ? this.balancer.repick(targets, exchange) : undefined;
  }
}

function untried(attempts: readonly AttemptRecord[]): (target: Target) => boolean {
  return (target) => !attempts.some((attempt) => attempt.target === target);
}
