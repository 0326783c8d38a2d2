// Finds a concurrency limit by experiment. Latency that rises may be a queue or just a slower service, so the limit
// is cut, and stays cut only if latency falls with it. Until latency rises the limit is too high to matter.

export const MAX_LIMIT = 10_000;
const MIN_LIMIT = 4;

/** A cohort is measured as one sample: at least this many requests, admitted over at least this many milliseconds. */
const COHORT_SIZE = 20;
const COHORT_SPAN = 100;
/** A cohort does not wait for its stragglers, which may be long polls. */
const COHORT_QUORUM = 0.9;

// Latencies are compared as logarithms.
const CONGESTED = Math.log(2);
const COMFORTABLE = Math.log(1.5);
const REAL_FALL = Math.log(1.15);
/** Milliseconds added to each latency, so that jitter in a very fast service is not taken for a queue. */
const NOISE_FLOOR = 3;
const CUT = 0.6;
const HEADROOM = 1.5;
/** How long a baseline latency stays valid after it was measured by lowering the limit. */
const BASELINE_LIFETIME = 60_000;

export class Cohort {
  admitted = 0;
  loadSum = 0;
  finished = 0;
  samples = 0;
  sum = 0;
  squares = 0;
  full = false;
  /** Requests that the limit held back while it was filling, and how long that took. */
  heldBack = 0;
  span = 0;
  /** Whether the limit held any request back before it was judged. */
  limited = false;

  constructor(readonly openedAt: number) {}
}

interface Descent {
  /** The latency before the last cut, and the limit to go back to if that cut did no good. */
  latency: number;
  fallback: number;
}

export class AdaptiveLimit {
  value = MAX_LIMIT;

  private cohort: Cohort | undefined;
  private baseline: number | undefined;
  private measuredAt = -Infinity;
  private descent: Descent | undefined;

  /** `load` counts this request. Returns the cohort to report it to, if it joined one. */
  admit(time: number, load: number): Cohort | undefined {
    const cohort = (this.cohort ??= new Cohort(time));
    if (cohort.full) return undefined;
    cohort.loadSum += load;
    cohort.span = time - cohort.openedAt;
    cohort.full = ++cohort.admitted >= COHORT_SIZE && cohort.span >= COHORT_SPAN;
    return cohort;
  }

  heldBack(): void {
    if (!this.cohort) return;
    this.cohort.limited = true;
    if (!this.cohort.full) this.cohort.heldBack++;
  }

  /** `latency` is undefined for a result that says nothing of it, such as a quick error. */
  report(cohort: Cohort, time: number, latency: number | undefined): void {
    if (cohort !== this.cohort) return;
    if (latency !== undefined) {
      const sample = Math.log(latency + NOISE_FLOOR);
      cohort.samples++;
      cohort.sum += sample;
      cohort.squares += sample * sample;
    }
    if (++cohort.finished < cohort.admitted * COHORT_QUORUM || !cohort.full) return;
    this.cohort = undefined;
    if (cohort.samples >= COHORT_SIZE / 2) this.adjust(cohort, time);
  }

  private adjust(cohort: Cohort, time: number): void {
    const { samples, sum, squares, loadSum, admitted, heldBack, span, limited } = cohort;
    const latency = sum / samples;
    const doubt = 2 * Math.sqrt(Math.max(0, squares / samples - latency * latency) / samples);
    const load = Math.min(this.value, loadSum / admitted);
    const excess = latency - (this.baseline ??= latency);

    if (this.descent) {
      // Little's law: what it would take to serve every request at this latency.
      const demand = ((admitted + heldBack) / span) * Math.exp(latency);
      this.descend(this.descent, latency, load, demand, time);
    } else if (excess > CONGESTED + 2 * doubt && load > MIN_LIMIT) {
      this.cut(latency, load, this.value);
    } else if (limited) {
      if (excess < COMFORTABLE + doubt) this.raise(excess < REAL_FALL + doubt ? 1.25 : 1.05);
    } else {
      // Latency is a baseline only while the service is below its limit.
      this.baseline += excess / (excess + doubt < 0 ? 4 : 50);
      this.raise(1.25);
    }
  }

  private descend(before: Descent, latency: number, load: number, demand: number, time: number): void {
    this.descent = undefined;
    const trusted = time - this.measuredAt < BASELINE_LIFETIME;
    if (trusted && latency - this.baseline! < COMFORTABLE) return;
    const fell = before.latency - latency > REAL_FALL;
    if (fell && this.value > MIN_LIMIT) return this.cut(latency, load, Math.ceil(this.value / CUT));
    this.baseline = Math.min(latency, before.latency);
    this.measuredAt = time;
    // Not all the way back at once: a service that has slowed may be short of capacity as well.
    if (!fell) this.value = Math.max(this.value, Math.min(before.fallback, Math.ceil(demand * HEADROOM)));
  }

  private cut(latency: number, load: number, fallback: number): void {
    this.descent = { latency, fallback };
    this.value = Math.max(MIN_LIMIT, Math.floor(load * CUT));
  }

  private raise(factor: number): void {
    this.value = Math.min(MAX_LIMIT, Math.ceil(this.value * factor));
  }
}
