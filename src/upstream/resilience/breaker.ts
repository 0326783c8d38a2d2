// Runs a circuit for each target: feeds it results, keeps its timer, and tells the pool and the listeners.
import { GrpcFault } from '../../core/http/grpc-call.js';
import { warnAboutHook } from '../../core/http/hook.js';
import type { PolicyContext, Resource } from '../../core/policy/context.js';
import { isServerFailure, type AttemptRecord, type TargetJudge } from '../targets/attempt.js';
import type { TargetPool } from '../targets/pool.js';
import { Unfit, type Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import { closedCircuit, judge, type Circuit, type Verdict } from './circuit.js';
import type { BreakerSettings } from './options.js';
import { backgroundTimeout } from '../../core/time/context.js';

const EVENTS = { closed: 'circuit-close', open: 'circuit-open', 'half-open': 'circuit-half-open' } as const;

interface Entry {
  circuit: Circuit;
  /** Attempts up to this sequence number began in an earlier state. */
  since: number;
  probe: AttemptRecord | undefined;
  timer: NodeJS.Timeout | undefined;
  probeAt: number;
}

export class Breaker implements TargetJudge, Resource {
  /** Whether failures that a broken path group explains are left out of the count. */
  ignoresBrokenPaths = false;

  private readonly entries = new Map<Target, Entry>();
  private readonly unwatch: () => void;

  /** `settings` may be replaced while it runs. */
  constructor(
    private readonly pool: TargetPool,
    private readonly context: PolicyContext,
    public settings: BreakerSettings,
  ) {
    this.unwatch = pool.watch({
      added: (target) => {
        this.entries.set(target, {
          circuit: closedCircuit(),
          since: 0,
          probe: undefined,
          timer: undefined,
          probeAt: 0,
        });
      },
      removed: (target) => this.forget(target),
    });
  }

  /** Milliseconds until the next probe is let through. */
  get nextProbeIn(): number {
    let soonest = Infinity;
    for (const { circuit, probeAt } of this.entries.values()) {
      if (circuit.state !== 'closed') soonest = Math.min(soonest, probeAt);
    }
    return soonest === Infinity ? 0 : soonest - now();
  }

  started(attempt: AttemptRecord): void {
    const { target } = attempt;
    const entry = target.circuit === 'half-open' ? this.entries.get(target) : undefined;
    if (!entry || entry.probe) return;
    entry.probe = attempt;
    this.pool.setUnfit(target, Unfit.Circuit, true);
  }

  settled(attempt: AttemptRecord, excused = false): void {
    const { target, outcome } = attempt;
    const entry = this.entries.get(target);
    if (!entry) return;
    if (entry.probe === attempt) {
      entry.probe = undefined;
      this.pool.setUnfit(target, Unfit.Circuit, false);
    } else if (target.circuit !== 'closed') {
      // A request that succeeds despite the open circuit shows that the target is up.
      const served = target.circuit === 'open' && outcome === 'answered' && attempt.sequence > entry.since;
      if (served && attempt.status! < 500 && !this.isFailure(attempt))
        this.enter(target, entry, { state: 'half-open', successes: 0 });
      return;
    }
    if (excused && this.ignoresBrokenPaths) return;
    if (outcome === 'answered' || outcome === 'failed')
      this.record(attempt, entry, this.isFailure(attempt) ? 'failure' : 'success');
  }

  ended(attempt: AttemptRecord, error: Error | undefined, excused = false): void {
    if (excused && this.ignoresBrokenPaths) return;
    const entry = this.entries.get(attempt.target);
    if (!entry) return;
    const failed = error && this.isFailure(error instanceof GrpcFault ? { status: error.status } : { error });
    this.record(attempt, entry, failed ? 'broken-body' : 'whole-body');
  }

  close(): void {
    this.unwatch();
    for (const target of this.entries.keys()) this.forget(target);
  }

  private isFailure({ status, error }: Partial<AttemptRecord>): boolean {
    try {
      if (this.settings.isFailure) return this.settings.isFailure({ status, error });
    } catch (cause) {
      warnAboutHook('circuitBreaker.isFailure', cause);
    }
    return isServerFailure({ status, error });
  }

  private record({ target, sequence }: AttemptRecord, entry: Entry, verdict: Verdict): void {
    if (sequence <= entry.since) return;
    const next = judge(entry.circuit, verdict, this.settings);
    if (next !== entry.circuit) this.enter(target, entry, next);
  }

  private enter(target: Target, entry: Entry, circuit: Circuit): void {
    const { serviceId, events, counters } = this.context;
    clearTimeout(entry.timer);
    entry.circuit = circuit;
    entry.since = target.requests;
    entry.probe = undefined;
    target.circuit = circuit.state;
    this.pool.setUnfit(target, Unfit.Circuit, circuit.state === 'open');
    if (circuit.state === 'open') {
      const { resetTimeout } = this.settings;
      counters.circuitOpens++;
      entry.probeAt = now() + resetTimeout;
      entry.timer = backgroundTimeout(
        () => this.enter(target, entry, { state: 'half-open', successes: 0 }),
        resetTimeout,
      );
    }
    events.emit(EVENTS[circuit.state], serviceId, target.url);
  }

  private forget(target: Target): void {
    clearTimeout(this.entries.get(target)?.timer);
    this.entries.delete(target);
    target.circuit = 'closed';
    this.pool.setUnfit(target, Unfit.Circuit, false);
  }
}
