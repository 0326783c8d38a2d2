// The better of two random targets, by latency times load. Latencies are averaged as logarithms, so that one slow
// path among fast ones shifts an estimate without swamping it.
import type { Exchange } from '../../core/http/exchange.js';
import { GrpcFault } from '../../core/http/grpc-call.js';
import { isGetOrHead } from '../../core/http/methods.js';
import { isServerFailure, type AttemptRecord } from '../targets/attempt.js';
import type { Target } from '../targets/target.js';
import { randomIndex, type Strategy } from './strategy.js';

/** A failure counts as a reply this much slower than usual, so failing fast attracts nothing. */
const FAILURE_COST = Math.log(1000);
/** An attempt that lost to its hedge was cancelled early, so its time is scaled up. */
const OUTRUN_FACTOR = 4;
/** An estimate loses a factor of e in this many picks per target, or this many milliseconds, without traffic. */
const FADE_PICKS = 20;
const FADE_TIME = 2000;
/** Requests that cannot be hedged or retried avoid a recently slow or failing target for longer. */
const UNSAFE_CURIOSITY = 0.2;

interface Estimate {
  logLatency: number;
  /** Readings of the strategy's clock. */
  pickedAt: number;
  sampledAt: number;
}

export class LeastLatency implements Strategy {
  private readonly estimates = new WeakMap<Target, Estimate>();
  private typical: number | undefined;
  /** Advances with both picks and time, so that an avoided target is tried again at any rate of traffic. */
  private clock = 0;
  private lastPickTime = 0;

  pick(targets: readonly Target[], { method, startedAt }: Exchange): Target {
    const count = targets.length;
    if (count === 1) return targets[0]!;
    this.clock += 1 / (FADE_PICKS * count) + Math.max(0, startedAt - this.lastPickTime) / FADE_TIME;
    this.lastPickTime = Math.max(this.lastPickTime, startedAt);

    const index = randomIndex(count);
    const a = targets[index]!;
    const b = targets[(index + 1 + randomIndex(count - 1)) % count]!;
    const ofA = this.estimate(a);
    const ofB = this.estimate(b);
    const curiosity = isGetOrHead(method) ? 1 : UNSAFE_CURIOSITY;
    const loadRatio = ((a.inFlight + 1) * b.weight) / ((b.inFlight + 1) * a.weight);
    const excess =
      ofA.logLatency - ofB.logLatency + Math.log(loadRatio) + (ofA.pickedAt - ofB.pickedAt) * curiosity;
    (excess <= 0 ? ofA : ofB).pickedAt = this.clock;
    return excess <= 0 ? a : b;
  }

  settled(attempt: AttemptRecord, excused: boolean, elapsed: number): void {
    const { outcome, status, target } = attempt;
    if (outcome === 'void' || excused) return;
    // The added millisecond keeps differences that no client would notice from steering traffic.
    let sample = Math.log((outcome === 'outrun' ? elapsed * OUTRUN_FACTOR : elapsed) + 1);
    if (isServerFailure(attempt) || status === 429)
      sample = Math.max(sample, (this.typical ?? 0) + FAILURE_COST);
    else if (outcome === 'answered')
      this.typical = this.typical === undefined ? sample : this.typical + (sample - this.typical) / 16;
    this.addSample(target, sample);
  }

  ended({ target }: AttemptRecord, error: Error | undefined, excused: boolean): void {
    if (error instanceof GrpcFault && !excused) this.addSample(target, (this.typical ?? 0) + FAILURE_COST);
  }

  private addSample(target: Target, sample: number): void {
    const estimate = this.estimate(target);
    // The older the estimate, the less of it survives, so one good reply restores a target that has recovered.
    const kept = estimate.sampledAt < 0 ? 0 : 0.75 * Math.exp(estimate.sampledAt - this.clock);
    estimate.logLatency = sample + (estimate.logLatency - sample) * kept;
    estimate.sampledAt = this.clock;
  }

  private estimate(target: Target): Estimate {
    let estimate = this.estimates.get(target);
    if (!estimate)
      this.estimates.set(target, (estimate = { logLatency: 0, pickedAt: this.clock, sampledAt: -1 }));
    if (estimate.sampledAt < 0) estimate.logLatency = this.typical ?? 0;
    return estimate;
  }
}
