// Holds the requests at a service's targets to a limit, and refuses the rest while refusing is still quick.
import { GatewayError } from '../../core/http/errors.js';
import type { Exchange, Handler, Stage } from '../../core/http/exchange.js';
import type { Reply } from '../../core/http/reply.js';
import { whenBodyEnds } from '../../core/http/reply-body.js';
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import { now } from '../../core/time/alarm.js';
import { AdaptiveLimit } from './adaptive-limit.js';
import type { ConcurrencySettings } from './options.js';

export interface ConcurrencyStatus {
  limit: number;
  active: number;
  queued: number;
}

// Shared, because building a stack trace for each refusal would add to the overload.
const OVERLOADED = new GatewayError('overloaded', { headers: { 'retry-after': '1' } });

export class ConcurrencyLimit implements Resource {
  private active = 0;
  private readonly queue = new Set<() => void>();
  private readonly adaptive = new AdaptiveLimit();

  /** `settings` may be replaced while it runs. */
  constructor(
    private readonly context: PolicyContext,
    public settings: ConcurrencySettings,
  ) {}

  readonly stage: Stage = (next) => (exchange) => {
    if (this.active < this.limit && this.queue.size === 0) {
      this.active++;
      return this.run(exchange, next);
    }
    this.adaptive.heldBack();
    if (this.queue.size >= this.settings.queue) throw this.refuse(exchange);
    return this.wait(exchange).then(() => this.run(exchange, next));
  };

  status(): ConcurrencyStatus {
    return { limit: this.limit, active: this.active, queued: this.queue.size };
  }

  private get limit(): number {
    return this.settings.max === 'auto' ? this.adaptive.value : this.settings.max;
  }

  private async run(exchange: Exchange, next: Handler): Promise<Reply> {
    const startedAt = now();
    const cohort = this.settings.max === 'auto' ? this.adaptive.admit(startedAt, this.active) : undefined;
    let reply: Reply | undefined;
    try {
      return (reply = await next(exchange));
    } finally {
      if (cohort) {
        // A request that was given up on took at least this long; a quick error says nothing.
        const telling = reply ? reply.status < 500 : exchange.aborted !== undefined;
        const timed = exchange.grpc?.unary ?? true;
        this.adaptive.report(cohort, now(), telling && timed ? now() - startedAt : undefined);
      }
      if (reply) whenBodyEnds(reply, this.release);
      else this.release();
    }
  }

  private readonly release = (): void => {
    this.active--;
    for (const admit of this.queue) {
      if (this.active >= this.limit) break;
      this.active++;
      admit();
    }
  };

  /** Resolves with a place already taken. */
  private wait(exchange: Exchange): Promise<void> {
    return new Promise((resolve, reject) => {
      if (exchange.aborted) return reject(exchange.aborted);
      const leave = (error?: GatewayError): void => {
        this.queue.delete(leave);
        alarm.clear();
        exchange.unwatch(listener);
        if (error) reject(error);
        else resolve();
      };
      const listener = { onAbort: leave };
      const alarm = exchange.scheduler.alarm({ onAlarm: () => leave(this.refuse(exchange)) });
      alarm.set(now() + this.settings.queueTimeout);
      exchange.watch(listener);
      this.queue.add(leave);
    });
  }

  private refuse(exchange: Exchange): GatewayError {
    this.context.counters.overloaded++;
    if (this.context.events.wants('overloaded')) this.context.events.emit('overloaded', exchange.req);
    return OVERLOADED;
  }
}
