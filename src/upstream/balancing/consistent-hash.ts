// Rendezvous hashing: a key goes to the target that scores highest with it. Only the keys of a target that leaves
// move, replicas agree without talking, and there is no ring to rebuild.
import { clientAddress } from '../../core/http/client.js';
import type { Exchange } from '../../core/http/exchange.js';
import { callHook } from '../../core/http/hook.js';
import type { Target } from '../targets/target.js';
import type { LoadBalancingOptions } from './options.js';
import { randomByWeight, type Strategy } from './strategy.js';

export class ConsistentHash implements Strategy {
  private readonly seeds = new WeakMap<Target, number>();

  constructor(private readonly hashKey: LoadBalancingOptions['hashKey']) {}

  pick(targets: readonly Target[], exchange: Exchange): Target {
    const key = this.key(exchange);
    if (key === '') return randomByWeight(targets);
    const keyHash = hash(key);
    let best = targets[0]!;
    let bestScore = -Infinity;
    for (const target of targets) {
      const score = Math.log((mix(keyHash ^ this.seed(target)) + 0.5) / 2 ** 32) / target.weight;
      if (score > bestScore) [best, bestScore] = [target, score];
    }
    return best;
  }

  hasAffinity(exchange: Exchange): boolean {
    return this.key(exchange) !== '';
  }

  private key(exchange: Exchange): string {
    return String(
      (this.hashKey
        ? callHook(this.hashKey, exchange.req)
        : clientAddress(exchange.received, exchange.trust)) ?? '',
    );
  }

  private seed(target: Target): number {
    let seed = this.seeds.get(target);
    if (seed === undefined) this.seeds.set(target, (seed = hash(target.url)));
    return seed;
  }
}

const FNV_OFFSET_BASIS = 0x811c9dc5;
const FNV_PRIME = 0x01000193;

/** FNV-1a. Changing it, or `mix`, would move every key when gateways are upgraded. */
function hash(text: string): number {
  let value = FNV_OFFSET_BASIS;
  for (let index = 0; index < text.length; index++)
    value = Math.imul(value ^ text.charCodeAt(index), FNV_PRIME);
  return mix(value);
}

/** MurmurHash3's finaliser. */
function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
