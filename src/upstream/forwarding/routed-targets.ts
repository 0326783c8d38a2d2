// The targets that `router` has named. Each is a pool of one, so a retry has nowhere else to go.
import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { GatewayError } from '../../core/http/errors.js';
import type { Stage } from '../../core/http/exchange.js';
import { awaitHook } from '../../core/http/hook.js';
import type { Resource } from '../../core/policy/context.js';
import type { Breaker } from '../resilience/breaker.js';
import { parseHttpTarget } from '../targets/address.js';
import type { CalledRouter } from '../targets/options.js';
import { TargetPool } from '../targets/pool.js';
import type { Transport } from '../transport/transport.js';

/** Past this, the one that was used longest ago loses its circuit and its connections. */
const MAX_ROUTED_TARGETS = 1000;
const MAX_URL_LENGTH = 2048;

export interface RoutedTarget {
  /** With its credentials: two users of one server are two targets. */
  readonly url: string;
  readonly key: string;
  readonly pool: TargetPool;
  readonly breaker: Breaker | undefined;
}

export class RoutedTargets implements Resource {
  private readonly known = new LRUCache<string, RoutedTarget>({
    max: MAX_ROUTED_TARGETS,
    dispose: (routed) => this.release(routed),
  });
  private closed = false;

  constructor(
    private readonly transport: Transport,
    private readonly createBreaker: (pool: TargetPool) => Breaker | undefined,
  ) {}

  /** Throws unless the URL is an HTTP target's. */
  get(url: unknown): RoutedTarget {
    const known = typeof url === 'string' && this.known.get(url);
    if (known) return known;
    if (typeof url !== 'string' || url.length > MAX_URL_LENGTH || !parseHttpTarget(url)) {
      // The value is not quoted, since it may hold credentials.
      const cause = new TypeError(
        'router must return an http, https or socket URL with no query, or nothing',
      );
      throw new GatewayError('hook_failed', { cause });
    }
    const pool = new TargetPool();
    pool.update({ primaries: [url] });
    const key = createHash('sha256').update(url).digest('base64url');
    const routed = { url, key, pool, breaker: this.createBreaker(pool) };
    if (this.closed) this.release(routed);
    else this.known.set(url, routed);
    return routed;
  }

  close(): void {
    this.closed = true;
    this.known.clear();
  }

  /** Requests under way run on to their end. */
  private release({ pool, breaker }: RoutedTarget): void {
    breaker?.close();
    for (const target of pool.targets) this.transport.release(target);
  }
}

export function routerStage(router: CalledRouter, targets: RoutedTargets): Stage {
  return (next) => async (exchange) => {
    const url = await awaitHook(exchange, () => router(exchange.req));
    if (url !== undefined && url !== null) exchange.routed = targets.get(url instanceof URL ? url.href : url);
    return next(exchange);
  };
}
