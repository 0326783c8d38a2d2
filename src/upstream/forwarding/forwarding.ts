// Sees one request through its attempts, retries and hedges, to exactly one reply or error.
import { asGatewayError, type GatewayError } from '../../core/http/errors.js';
import type { AbortListener, Exchange, Handler } from '../../core/http/exchange.js';
import { retryAfter } from '../../core/http/headers.js';
import { discard, type Reply } from '../../core/http/reply.js';
import type { Upload } from '../../core/http/upload.js';
import { takeArrivedUpload } from '../../core/http/whole-upload.js';
import { isRepeatable } from '../resilience/retry-rule.js';
import type { Target } from '../targets/target.js';
import { now, type Alarm } from '../../core/time/alarm.js';
import type { TransportError } from '../transport/types.js';
import { AnswerChoice, firstTargetRemains, isInDoubt } from './answer-choice.js';
import { Attempt, type AttemptOwner, type Purpose } from './attempt.js';
import { failureOf, firstError } from './failure.js';
import { prepareGrpc } from './grpc-request.js';
import { HedgeTimer, type HedgeOwner } from './hedge-timer.js';
import { planRetry, type RetryPlan } from './retry-plan.js';
import type { Upstream } from './upstream.js';

/** A second hedge is sent only after the first attempt or the first hedge has failed. */
const MAX_HEDGES = 2;
/** What is kept of a body without failover, for the one resend after a stale connection. */
const RESEND_BYTES = 1024 * 1024;

export function forwardTo(upstream: Upstream): Handler {
  const forward: Handler = (exchange) =>
    new Promise((resolve, reject) => new Forwarding(upstream, exchange, resolve, reject).start());
  return (exchange) => {
    const { upload, grpc } = exchange;
    if (grpc) return prepareGrpc(upstream.failover, exchange, grpc).then(() => forward(exchange));
    return upload
      ? prepareUpload(upstream, exchange, upload).then(() => forward(exchange))
      : forward(exchange);
  };
}

function prepareUpload({ failover }: Upstream, exchange: Exchange, upload: Upload): Promise<unknown> {
  const repeatable = isRepeatable(exchange, failover?.retryIdempotencyKey ?? false);
  if (repeatable) upload.replayBytes = failover?.maxReplayBytes ?? RESEND_BYTES;
  // Sent whole, it needs no stream.
  return takeArrivedUpload(exchange, upload, repeatable ? upload.replayBytes : Infinity);
}

class Forwarding implements AttemptOwner, AbortListener, HedgeOwner {
  private attempts: Attempt[] = [];
  private done = false;
  private pinned: Target | undefined = undefined;
  private hedgeTimer: HedgeTimer | undefined = undefined;
  private retryTimer: Alarm | undefined = undefined;
  private deadlineTimer: Alarm | undefined = undefined;
  /** Made only for an answer that cannot be relayed at once. */
  private choice: AnswerChoice | undefined = undefined;

  constructor(
    private readonly upstream: Upstream,
    private readonly exchange: Exchange,
    private readonly resolve: (reply: Reply) => void,
    private readonly reject: (error: GatewayError) => void,
  ) {}

  start(): void {
    const { upstream, exchange } = this;
    if (exchange.aborted) return this.reject(exchange.aborted);
    exchange.watch(this);
    try {
      upstream.budget?.deposit(exchange.startedAt);
      this.pinned = upstream.sticky?.pinned(exchange);
      const bound = upstream.selector.signedInTo(exchange) ?? this.pinned;
      if (!bound && !exchange.login && upstream.hedging?.admit(exchange))
        this.hedgeTimer = new HedgeTimer(upstream.hedging, exchange, this);
      this.launch(bound ?? upstream.selector.first(exchange), 'first');
    } catch (error) {
      this.onAbort(asGatewayError(error));
    }
  }

  onAnswer(attempt: Attempt, reply: Reply): void {
    if (this.done) return discard(reply);
    const status = attempt.status!;
    const retried = this.upstream.failover?.retryOn.includes(status) ?? false;
    if (this.attempts.length === 1 && !retried) return this.deliver(attempt, reply);

    const waits = this.running() !== undefined && isInDoubt(attempt);
    const choice = (this.choice ??= new AnswerChoice(
      this.upstream,
      this.exchange,
      this.attempts,
      this.pinned,
    ));
    this.safely(() => {
      choice.offer({ attempt, reply });
      if (!retried && !waits) return this.giveUp(firstError(this.attempts));
      const wait = retryAfter(reply.headers);
      if (wait > 0) attempt.notBefore = now() + wait;
      if (retried || status >= 500) this.onFailure(attempt, undefined);
      if (!this.done && !this.deadlineTimer) this.watchDeadline();
    });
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
    if (error.code === 'timeout') this.expireAttempts();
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

  /** An answer that is held is relayed just before the time is up, since it says more than a 504. */
  private watchDeadline(): void {
    const due = (): number => this.exchange.deadline - 1;
    const onAlarm = (): void => {
      if (due() > now()) return this.watchDeadline();
      if (!this.choice?.holding) return;
      this.expireAttempts();
      this.giveUp(undefined);
    };
    (this.deadlineTimer ??= this.exchange.scheduler.alarm({ onAlarm: () => this.safely(onAlarm) })).set(
      due(),
    );
  }

  private expireAttempts(): void {
    for (const attempt of this.attempts) {
      // Don't blame a target whose attempt had less than half the timeout.
      if (
        attempt.outcome === 'pending' &&
        attempt.timed &&
        now() - attempt.startedAt >= this.exchange.timeout / 2
      )
        attempt.expire();
    }
  }

  private launch(target: Target, purpose: Purpose): void {
    const attempt = new Attempt(this.upstream, this, this.exchange, target, purpose);
    if (purpose === 'first') this.attempts = [attempt];
    else this.attempts.push(attempt);
    if (purpose !== 'hedge') this.awaitHedge(attempt);
    attempt.start();
  }

  private awaitHedge(attempt: Attempt): void {
    if (this.upstream.selector.hasChoice) this.hedgeTimer?.start(attempt.startedAt);
  }

  private hedge(): void {
    const { upstream, exchange, attempts } = this;
    if (attempts.filter((attempt) => attempt.hedge).length >= MAX_HEDGES) return;
    if (upstream.selector.hasAffinity(exchange) || !upstream.hedging!.allows(exchange)) return;
    const target = upstream.selector.forHedge(exchange, attempts);
    if (!target) return;
    upstream.hedging!.spend();
    upstream.counters.hedges++;
    if (upstream.events.wants('hedge')) upstream.events.emit('hedge', exchange.req, target.url);
    if (!this.done) this.launch(target, 'hedge');
  }

  private retry(failed: Attempt, error: TransportError | undefined): void {
    const plan = planRetry(this.upstream, this.exchange, this.attempts, failed, error);
    if (!plan) return this.giveUp(error);
    this.exchange.upload?.suspend();
    if (plan.at === 0) return this.launchRetry(plan, failed, error);
    const proceed = (): void => {
      const { selector } = this.upstream;
      const target = selector.isUsable(plan.target)
        ? plan.target
        : selector.forRetry(this.exchange, this.attempts);
      if (target) this.launchRetry({ ...plan, target }, failed, error);
      else this.giveUp(error);
    };
    this.retryTimer = this.exchange.scheduler.alarm({ onAlarm: () => this.safely(proceed) });
    this.retryTimer.set(plan.at);
  }

  private launchRetry(
    { target, purpose }: RetryPlan,
    failed: Attempt,
    error: TransportError | undefined,
  ): void {
    const { counters, events } = this.upstream;
    if (purpose === 'retry') {
      counters.retries++;
      const number = this.attempts.filter((attempt) => attempt.purpose === 'retry').length + 1;
      if (events.wants('retry'))
        events.emit('retry', this.exchange.req, number, { status: failed.status, error });
    }
    if (target !== failed.target) {
      counters.failovers++;
      events.emit('failover', failed.target.url, target.url);
    }
    if (!this.done) this.launch(target, purpose);
  }

  private giveUp(cause: TransportError | undefined): void {
    const held = this.choice?.take();
    if (held) return this.deliver(held.attempt, held.reply);
    this.onAbort(failureOf(cause));
  }

  private deliver(attempt: Attempt, reply: Reply): void {
    const { upstream, exchange } = this;
    this.finish(attempt);
    exchange.stopClock();
    exchange.target = attempt.target.url;
    if (attempt.hedge && attempt.status! < 500) upstream.counters.hedgeWins++;
    if (upstream.sticky && this.pins(attempt)) upstream.sticky.pin(exchange, attempt.target);
    upstream.rewriteReply(reply, exchange);
    this.resolve(reply);
  }

  private pins({ target, status }: Attempt): boolean {
    const { upstream, attempts, pinned } = this;
    return status! < 500 && target !== pinned && !(pinned && firstTargetRemains(upstream, attempts));
  }

  private finish(winner: Attempt | undefined): void {
    this.done = true;
    this.hedgeTimer?.stop();
    this.retryTimer?.clear();
    this.deadlineTimer?.clear();
    this.exchange.unwatch(this);
    this.choice?.discard();
    for (const attempt of this.attempts)
      attempt.cancel(winner && attempt.startedAt < winner.startedAt ? 'outrun' : 'void');
  }
}
