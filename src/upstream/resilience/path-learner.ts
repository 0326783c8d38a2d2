// Learns which path groups are slow or broken on every target, so that no single target is blamed for them.
import type { Exchange } from '../../core/http/exchange.js';
import {
  isServerFailure,
  type AttemptObserver,
  type AttemptRecord,
  type TargetJudge,
} from '../targets/attempt.js';
import { Latencies, PathGroups } from '../targets/path-groups.js';
import type { Target } from '../targets/target.js';
import { TransportError } from '../transport/types.js';
import { Blame } from './blame.js';
import { isLongPoll } from './request-kind.js';

/** A path group counts as slow past this multiple of the service's typical time. */
const SLOW_GROUP_FACTOR = 2;
/** Only a reply that took longer than this many milliseconds is checked for being a long poll. */
const LONG_POLL = 20;

export class PathLearner {
  private readonly table = new PathGroups();
  private readonly service = new Latencies();
  private readonly heads = new Blame();
  private readonly bodies = new Blame();
  /** Caches the last look-up, since one request is looked up several times in a row. */
  private last: { method: string; path: string; group: Latencies } | undefined = undefined;

  groupOf({ method, path }: Exchange): Latencies {
    if (this.last?.path !== path || this.last.method !== method)
      this.last = { method, path, group: this.table.find(method, path) };
    return this.last.group;
  }

  isBroken(exchange: Exchange, targets: readonly Target[]): boolean {
    return this.heads.isBroken(this.groupOf(exchange), targets);
  }

  /** An observer that learns from each attempt, and passes it on to `judges` adjusted for its path group. */
  observer(judges: readonly TargetJudge[]): AttemptObserver {
    return {
      started: (attempt) => {
        const expected = attempt.target.sessionsUntil > 0 ? this.expected(attempt.exchange) : 0;
        for (const judge of judges) judge.started?.(attempt, expected);
      },
      settled: (attempt) => {
        const group = this.groupOf(attempt.exchange);
        const elapsed = this.adjusted(attempt, group);
        const excused = this.learn(attempt, group);
        for (const judge of judges) judge.settled?.(attempt, excused, elapsed);
      },
      ended: (attempt, error) => {
        const { target, exchange } = attempt;
        const group = this.groupOf(exchange);
        if (!error) this.bodies.succeeded(target, group, exchange);
        const excused = error !== undefined && this.bodies.failed(target, group, exchange);
        for (const judge of judges) judge.ended?.(attempt, error, excused);
      },
    };
  }

  private expected(exchange: Exchange): number {
    return (exchange.method === 'GET' && isLongPoll(exchange)) || exchange.grpc?.unary === false
      ? Infinity
      : this.groupOf(exchange).typical;
  }

  /** What the attempt would have taken on an ordinary path group of the service. */
  private adjusted({ elapsed, exchange, outcome, timed }: AttemptRecord, group: Latencies): number {
    const { typical } = this.service;
    if (!timed) return typical;
    if (outcome === 'answered' && elapsed > LONG_POLL && isLongPoll(exchange)) return typical;
    return group.typical > SLOW_GROUP_FACTOR * (typical + 1)
      ? (elapsed * (typical + 1)) / group.typical
      : elapsed;
  }

  /** Returns whether the attempt failed because its path group is broken. */
  private learn(attempt: AttemptRecord, group: Latencies): boolean {
    const { target, exchange, error, elapsed, status } = attempt;
    // A target that cannot be reached never saw the path.
    if (error instanceof TransportError && !error.sent) return false;
    if (isServerFailure(attempt)) return this.heads.failed(target, group, exchange);
    if (status === undefined) return false;
    this.heads.succeeded(target, group, exchange);
    if (!attempt.timed) return false;
    // A quick refusal says nothing of how long the path group's work takes.
    if (status < 400 || elapsed > group.typical) group.add(elapsed);
    this.service.add(elapsed);
    return false;
  }
}
