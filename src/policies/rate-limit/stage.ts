import { afterHook } from '../../core/http/after-hook.js';
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Handler, Stage } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import type { PolicyContext } from '../../core/policy/context.js';
import type { RateLimitResult } from '../../stores/types.js';
import { createCounter, type Counter } from './counter.js';
import { byAddress, byGeneratedKey, type Client } from './keys.js';
import type { RateLimitSettings } from './options.js';
import { refuse } from './refusal.js';

/** The most requests that `delayAfter` holds at once. One more is refused. */
const MAX_DELAYED = 10_000;
/** The largest integer that a structured header can carry. */
const MAX_QUOTA = 999_999_999_999_999;

interface Visit {
  /** Where a request within the limit goes. */
  next: Handler;
  /** Who is counted, whatever `keyGenerator` says. */
  client?: Client;
  /** Who is counted in place of the address. */
  user?: Client | undefined;
  onRefusal?(seconds: number): void;
}

export function rateLimitStage(settings: RateLimitSettings, context: PolicyContext): Stage {
  const limiter = new RateLimiter(settings, context);
  return (next) => {
    const visit = { next };
    return (exchange) => limiter.handle(exchange, visit);
  };
}

/** Without a store or an async hook, a request is counted and passed on in the same tick. */
export class RateLimiter {
  private readonly counter: Counter;
  private delayed = 0;
  private policyMax = -1;
  private policy = '';

  constructor(
    private readonly settings: RateLimitSettings,
    private readonly context: PolicyContext,
  ) {
    this.counter = createCounter(settings, context);
  }

  handle(exchange: Exchange, visit: Visit): Promise<Reply> {
    const { skip } = this.settings;
    if (!skip) return this.identify(exchange, visit);
    return afterHook(exchange, skip, (skipped) =>
      skipped ? visit.next(exchange) : this.identify(exchange, visit),
    );
  }

  private identify(exchange: Exchange, visit: Visit): Promise<Reply> {
    const { keyGenerator, store } = this.settings;
    const usual = visit.client ?? visit.user ?? byAddress(exchange);
    if (!keyGenerator || visit.client) return this.allot(exchange, visit, usual);
    return afterHook(exchange, keyGenerator, (key) =>
      this.allot(exchange, visit, byGeneratedKey(key, store !== undefined) ?? usual),
    );
  }

  private allot(exchange: Exchange, visit: Visit, client: Client): Promise<Reply> {
    const { max } = this.settings;
    if (typeof max === 'number') return this.count(exchange, visit, client, max);
    return afterHook(exchange, max, (given) => {
      if (typeof given !== 'number' || !(given >= 0)) {
        throw new GatewayError('hook_failed', {
          cause: new TypeError('rateLimit.max must return a number of 0 or more'),
        });
      }
      return given === Infinity
        ? visit.next(exchange)
        : this.count(exchange, visit, client, Math.floor(given));
    });
  }

  private count(exchange: Exchange, visit: Visit, client: Client, allowance: number): Promise<Reply> {
    const max = Math.min(allowance, MAX_QUOTA);
    const result = this.counter(client.id, max);
    if (!(result instanceof Promise)) return this.decide(exchange, visit, client, max, result);
    return result.then((shared) => {
      if (exchange.aborted) throw exchange.aborted;
      return shared ? this.decide(exchange, visit, client, max, shared) : visit.next(exchange);
    });
  }

  private decide(
    exchange: Exchange,
    visit: Visit,
    client: Client,
    max: number,
    result: RateLimitResult,
  ): Promise<Reply> {
    const { windowMs, delayAfter = Infinity } = this.settings;
    const seconds = Math.max(1, Math.ceil(result.resetMs / 1000));
    if (max !== this.policyMax) {
      this.policyMax = max;
      this.policy = `"default";q=${max};w=${Math.ceil(windowMs / 1000)}`;
    }
    const headers = (exchange.replyHeaders ??= {});
    headers['ratelimit-policy'] = this.policy;
    headers.ratelimit = `"default";r=${result.allowed ? Math.max(0, max - result.count) : 0};t=${seconds}`;

    if (result.allowed) {
      if (result.count <= delayAfter) return visit.next(exchange);
      if (this.delayed < MAX_DELAYED) return this.delay(exchange, visit, result.count - delayAfter);
    }
    visit.onRefusal?.(seconds);
    return this.refuse(exchange, client, seconds);
  }

  refuse(exchange: Exchange, client: Client, seconds: number): Promise<Reply> {
    this.context.counters.rateLimited++;
    void this.context.events.emit('rate-limited', exchange.req, client.key);
    return refuse(exchange, seconds, this.settings.handler);
  }

  /** The wait is the client's own doing, so it does not use up `timeout`. */
  private async delay(exchange: Exchange, visit: Visit, excess: number): Promise<Reply> {
    const { delayMs, maxDelayMs } = this.settings;
    exchange.stopClock();
    this.delayed++;
    try {
      await exchange.sleep(Math.min(excess * delayMs, maxDelayMs));
    } finally {
      this.delayed--;
    }
    exchange.startClock();
    return visit.next(exchange);
  }
}
