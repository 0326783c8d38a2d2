import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Handler, Stage } from '../../core/http/exchange.js';
import { awaitHook, callHook, isThenable } from '../../core/http/hook.js';
import type { Reply } from '../../core/http/reply.js';
import type { ProxyRequest } from '../../core/http/request.js';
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

export function rateLimitStage(settings: RateLimitSettings, context: PolicyContext): Stage {
  const counter = createCounter(settings, context);
  return (next) => {
    const limiter = new RateLimiter(settings, context, counter, next);
    return (exchange) => limiter.handle(exchange);
  };
}

/** Without a store or an async hook, a request is counted and passed on in the same tick. */
class RateLimiter {
  private delayed = 0;
  private policyMax = -1;
  private policy = '';

  constructor(
    private readonly settings: RateLimitSettings,
    private readonly context: PolicyContext,
    private readonly counter: Counter,
    private readonly next: Handler,
  ) {}

  handle(exchange: Exchange): Promise<Reply> {
    const { skip } = this.settings;
    if (!skip) return this.identify(exchange);
    return afterHook(exchange, skip, (skipped) => (skipped ? this.next(exchange) : this.identify(exchange)));
  }

  private identify(exchange: Exchange): Promise<Reply> {
    const { keyGenerator, store } = this.settings;
    if (!keyGenerator) return this.allot(exchange, byAddress(exchange));
    return afterHook(exchange, keyGenerator, (key) =>
      this.allot(exchange, byGeneratedKey(exchange, key, store !== undefined)),
    );
  }

  private allot(exchange: Exchange, client: Client): Promise<Reply> {
    const { max } = this.settings;
    if (typeof max === 'number') return this.count(exchange, client, max);
    return afterHook(exchange, max, (given) => {
      if (typeof given !== 'number' || !(given >= 0)) {
        throw new GatewayError('hook_failed', {
          cause: new TypeError('rateLimit.max must return a number of 0 or more'),
        });
      }
      return given === Infinity ? this.next(exchange) : this.count(exchange, client, Math.floor(given));
    });
  }

  private count(exchange: Exchange, client: Client, allowance: number): Promise<Reply> {
    const max = Math.min(allowance, MAX_QUOTA);
    const result = this.counter(client.id, max);
    if (!(result instanceof Promise)) return this.decide(exchange, client, max, result);
    return result.then((shared) => {
      if (exchange.aborted) throw exchange.aborted;
      return shared ? this.decide(exchange, client, max, shared) : this.next(exchange);
    });
  }

  private decide(exchange: Exchange, client: Client, max: number, result: RateLimitResult): Promise<Reply> {
    const { windowMs, delayAfter = Infinity, handler } = this.settings;
    const seconds = Math.max(1, Math.ceil(result.resetMs / 1000));
    if (max !== this.policyMax) {
      this.policyMax = max;
      this.policy = `"default";q=${max};w=${Math.ceil(windowMs / 1000)}`;
    }
    const headers = (exchange.replyHeaders ??= {});
    headers['ratelimit-policy'] = this.policy;
    headers.ratelimit = `"default";r=${result.allowed ? Math.max(0, max - result.count) : 0};t=${seconds}`;

    if (result.allowed) {
      if (result.count <= delayAfter) return this.next(exchange);
      if (this.delayed < MAX_DELAYED) return this.delay(exchange, result.count - delayAfter);
    }
    this.context.counters.rateLimited++;
    void this.context.events.emit('rate-limited', exchange.req, client.key);
    return refuse(exchange, seconds, handler);
  }

  /** The wait is the client's own doing, so it does not use up `timeout`. */
  private async delay(exchange: Exchange, excess: number): Promise<Reply> {
    const { delayMs, maxDelayMs } = this.settings;
    exchange.stopClock();
    this.delayed++;
    try {
      await exchange.sleep(Math.min(excess * delayMs, maxDelayMs));
    } finally {
      this.delayed--;
    }
    exchange.startClock();
    return this.next(exchange);
  }
}

/** Waits only if the hook turns out to be async. */
function afterHook<Value>(
  exchange: Exchange,
  hook: (req: ProxyRequest) => Value | PromiseLike<Value>,
  proceed: (value: Value) => Promise<Reply>,
): Promise<Reply> {
  const value = callHook(hook, exchange.req);
  return isThenable(value) ? awaitHook(exchange, () => value).then(proceed) : proceed(value);
}
