// Sees one request through its attempts, retries and hedges, to exactly one reply or error.
import { asGatewayError, GatewayError } from '../http/errors.js';
import type { AbortListener, Exchange, Handler } from '../http/exchange.js';
import { retryAfter } from '../http/headers.js';
import { discard, type Reply } from '../http/reply.js';
import type { Upload } from '../http/upload.js';
import { isRepeatable } from '../resilience/retry-rule.js';
import type { Target } from '../targets/target.js';
import { Alarm, now } from '../time/alarm.js';
import type { TransportError } from '../transport/types.js';
import { Attempt, type AttemptOwner, type Purpose } from './attempt.js';
import { HedgeTimer, type HedgeOwner } from './hedge-timer.js';
import { planRetry, type RetryPlan } from './retry-plan.js';
import type { Route } from './route.js';

/** A second hedge is sent only after the first attempt or the first hedge has failed. */
const MAX_HEDGES = 2;
/** What is kept of a body without failover, for the one resend after a stale connection. */
const RESEND_BYTES = 1024 * 1024;

export function forwardTo(route: Route): Handler {
  const forward: Handler = (exchange) =>
    new Promise((resolve, reject) => new Forwarding(route, exchange, resolve, reject).start());
  return (exchange) => {
    const { upload } = exchange;
    return upload ? prepareUpload(route, exchange, upload).then(() => forward(exchange)) : forward(exchange);
  };
}

async function prepareUpload({ failover }: Route, exchange: Exchange, upload: Upload): Promise<void> {
  const repeatable = isRepeatable(exchange, failover?.retryIdempotencyKey ?? false);
  if (repeatable) upload.replayBytes = failover?.maxReplayBytes ?? RESEND_BYTES;
  // Node parses a body that came with the headers only after the handler returns. Sent whole, it needs no stream.
  await Promise.resolve();
  const whole = upload.takeIfArrived(repeatable ? upload.replayBytes : Infinity);
  if (whole) exchange.body = whole;
}

class Forwarding implements AttemptOwner, AbortListener, HedgeOwner {
  private attempts: Attempt[] = [];
  private done = false;
  private pinned: Target | undefined = undefined;
  private hedgeTimer: HedgeTimer | undefined = undefined;
  private retryTimer: Alarm | undefined = undefined;
  /** The latest bad answer, relayed if nothing better comes. */
  private held: { attempt: Attempt; reply: Reply } | undefined = undefined;

  constructor(
    private readonly route: Route,
    private readonly exchange: Exchange,
    private readonly resolve: (reply: Reply) => void,
    private readonly reject: (error: GatewayError) => void,
  ) {}

  start(): void {
    const { route, exchange } = this;
    if (exchange.aborted) return this.reject(exchange.aborted);
    exchange.watch(this);
    try {
      route.budget?.deposit(exchange.startedAt);
      this.pinned = route.sticky?.pinned(exchange);
      if (!this.pinned && route.hedging?.admit(exchange))
        this.hedgeTimer = new HedgeTimer(route.hedging, this);
      this.launch(this.pinned ?? route.selector.first(exchange), 'first');
    } catch (error) {
      this.onAbort(asGatewayError(error));
    }
  }

  onAnswer(attempt: Attempt, reply: Reply): void {
    if (this.done) return discard(reply);
    const bad = reply.status >= 500 && this.running() !== undefined;
    if (!bad && !this.route.failover?.retryOn.includes(reply.status)) return this.deliver(attempt, reply);
    if (this.held) discard(this.held.reply);
    this.held = { attempt, reply };
    const wait = retryAfter(reply.headers);
    if (wait > 0) attempt.notBefore = now() + wait;
    this.onFailure(attempt, undefined);
  }

  onFailure(attempt: Attempt, error: TransportError | undefined): void {
    const other = this.running();
    if (other) return this.awaitHedge(other);
    this.hedgeTimer?.stop();
    // The failure may have come before the attempt had finished starting.
    queueMicrotask(() => this.safely(() => this.retry(attempt, error)));
  }

  onAbort(error: GatewayError): void {
    if (this.done) return;
    const { timeout } = this.exchange;
    for (const attempt of error.code === 'timeout' ? this.attempts : []) {
      // A retry that got only the last of the time has shown nothing.
      if (attempt.outcome === 'pending' && now() - attempt.startedAt >= timeout / 2) attempt.expire();
    }
    this.finish(undefined);
    this.reject(error);
  }

  onHedgeDue(): void {
    this.safely(() => this.hedge());
  }

  private safely(step: () => void): void {
    try {
      if (!this.done) step();
    } catch (error) {
      this.onAbort(asGatewayError(error));
    }
  }

  private running(): Attempt | undefined {
    return this.attempts.find((attempt) => attempt.outcome === 'pending');
  }

  private launch(target: Target, purpose: Purpose): void {
    const attempt = new Attempt(this.route, this, this.exchange, target, purpose);
    if (purpose === 'first') this.attempts = [attempt];
    else this.attempts.push(attempt);
    if (purpose !== 'hedge') this.awaitHedge(attempt);
    attempt.start();
  }

  private awaitHedge(attempt: Attempt): void {
    if (this.route.selector.hasChoice) this.hedgeTimer?.start(attempt.startedAt);
  }

  private hedge(): void {
    const { route, exchange, attempts } = this;
    if (attempts.filter((attempt) => attempt.hedge).length >= MAX_HEDGES) return;
    const target = route.selector.forHedge(exchange, attempts);
    if (!target) return;
    route.hedging!.spend();
    route.counters.hedges++;
    route.events.emit('hedge', exchange.req, target.url);
    if (!this.done) this.launch(target, 'hedge');
  }

  private retry(failed: Attempt, error: TransportError | undefined): void {
    const plan = planRetry(this.route, this.exchange, this.attempts, failed, error);
    if (!plan) return this.giveUp(error);
    this.exchange.upload?.suspend();
    if (plan.at === 0) return this.launchRetry(plan, failed, error);
    const proceed = (): void => {
      const { selector } = this.route;
      const target = selector.isUsable(plan.target)
        ? plan.target
        : selector.forRetry(this.exchange, this.attempts);
      if (target) this.launchRetry({ ...plan, target }, failed, error);
      else this.giveUp(error);
    };
    this.retryTimer = new Alarm({ onAlarm: () => this.safely(proceed) });
    this.retryTimer.set(plan.at);
  }

  private launchRetry(
    { target, purpose }: RetryPlan,
    failed: Attempt,
    error: TransportError | undefined,
  ): void {
    const { counters, events } = this.route;
    if (purpose === 'retry') {
      counters.retries++;
      const number = this.attempts.filter((attempt) => attempt.purpose === 'retry').length + 1;
      events.emit('retry', this.exchange.req, number, { status: failed.status, error });
    }
    if (target !== failed.target) {
      counters.failovers++;
      events.emit('failover', failed.target.url, target.url);
    }
    if (!this.done) this.launch(target, purpose);
  }

  private giveUp(cause: TransportError | undefined): void {
    const { held } = this;
    this.held = undefined;
    if (held) return this.deliver(held.attempt, held.reply);
    const code =
      cause?.kind === 'timeout' ? 'timeout' : cause?.sent ? 'upstream_broken' : 'upstream_unreachable';
    this.onAbort(new GatewayError(code, { cause }));
  }

  private deliver(attempt: Attempt, reply: Reply): void {
    const { route, exchange } = this;
    this.finish(attempt);
    exchange.stopClock();
    exchange.target = attempt.target.url;
    if (attempt.hedge && reply.status < 500) route.counters.hedgeWins++;
    if (attempt.target !== this.pinned) route.sticky?.pin(exchange, attempt.target);
    route.rewriteReply(reply, exchange);
    this.resolve(reply);
  }

  private finish(winner: Attempt | undefined): void {
    this.done = true;
    this.hedgeTimer?.stop();
    this.retryTimer?.clear();
    this.exchange.unwatch(this);
    if (this.held) discard(this.held.reply);
    for (const attempt of this.attempts)
      attempt.cancel(winner && attempt.startedAt < winner.startedAt ? 'outrun' : 'void');
  }
}
