// One target's recent results, and the tests that say whether they stand out from its peers'.
import { quantile, Samples } from '../../core/time/samples.js';

/** Error counts cover about the last 50 attempts. */
const DECAY = 0.98;
const FAILURES_IN_A_ROW = 5;
/** How far, in standard errors and outright, an error rate must be above the peers'. */
const MIN_Z_SCORE = 4;
const MIN_RATE_MARGIN = 0.1;

/** A reply is slow past this multiple of the peers' 90th percentile, plus this many milliseconds. */
const SLOW_FACTOR = 3;
export const SLOW_MARGIN = 20;
const SLOW_IN_A_ROW = 10;
const MIN_PEER_SAMPLES = 5;

export class OutlierRecord {
  readonly latencies = new Samples(32);
  private attempts = 0;
  private failures = 0;
  private failuresInARow = 0;
  /** Slow attempts in a row, ordered by start time. Ordered by end time, slow requests would bunch together. */
  private slowRun: { sequence: number; elapsed: number }[] = [];
  private latestFast = 0;

  addResult(failed: boolean): void {
    this.attempts = this.attempts * DECAY + 1;
    this.failures = this.failures * DECAY + (failed ? 1 : 0);
    this.failuresInARow = failed ? this.failuresInARow + 1 : 0;
  }

  addFast(sequence: number): void {
    if (sequence <= this.latestFast) return;
    this.latestFast = sequence;
    if (this.slowRun.length > 0) this.slowRun = this.slowRun.filter((slow) => slow.sequence > sequence);
  }

  /** Returns whether the run is long enough to be worth judging. */
  addSlow(sequence: number, elapsed: number): boolean {
    if (sequence > this.latestFast && this.slowRun.push({ sequence, elapsed }) > SLOW_IN_A_ROW)
      this.slowRun.shift();
    return this.slowRun.length === SLOW_IN_A_ROW;
  }

  failsMoreThan(peers: OutlierRecord[]): boolean {
    const attempts = peers.reduce((total, peer) => total + peer.attempts, 0);
    const failures = peers.reduce((total, peer) => total + peer.failures, 0);
    const succeeding = peers.filter((peer) => peer.attempts > 0 && peer.failuresInARow === 0);
    // When all targets start failing together, one fails first. That does not make it an outlier.
    if (attempts < FAILURES_IN_A_ROW - 1 || succeeding.length * 2 < peers.length) return false;
    const peerRate = failures / attempts;
    if (this.failuresInARow >= FAILURES_IN_A_ROW && peerRate ** this.failuresInARow < 1e-5) return true;

    const margin = this.failures / this.attempts - peerRate;
    const pooled = (this.failures + failures) / (this.attempts + attempts);
    const standardError = Math.sqrt(pooled * (1 - pooled) * (1 / this.attempts + 1 / attempts));
    return (
      this.failures > FAILURES_IN_A_ROW - 1 && margin > Math.max(MIN_RATE_MARGIN, MIN_Z_SCORE * standardError)
    );
  }

  isSlowerThan(peers: OutlierRecord[]): boolean {
    const threshold = slowThreshold(peers);
    return this.slowRun.every(({ elapsed }) => elapsed === Infinity || elapsed > threshold);
  }
}

export function slowThreshold(peers: OutlierRecord[]): number {
  const sorted = Samples.sorted(peers.map((peer) => peer.latencies));
  return sorted.length < MIN_PEER_SAMPLES ? Infinity : SLOW_FACTOR * quantile(sorted, 0.9) + SLOW_MARGIN;
}
