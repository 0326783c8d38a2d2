// Probes each target on its own schedule, and tells the pool which are healthy.
import type { Resource } from '../../core/policy/context.js';
import type { Reporter } from '../../core/policy/events.js';
import type { TargetPool } from '../targets/pool.js';
import { Unfit, type Target } from '../targets/target.js';
import { now } from '../../core/time/alarm.js';
import type { Transport } from '../transport/transport.js';
import type { HealthSettings } from './options.js';
import { Probe, type ProbeConnection } from './probe.js';
import { backgroundTimeout } from '../../core/time/context.js';

/** Multiples of the golden ratio fall evenly over an interval, however many targets come and go. */
const GOLDEN_RATIO = 0.618_033_988_75;

/**
 * A probe on a new connection also shows that the target still accepts them, but costs several times as much. Past this
 * many probes a second in the process, a target with no recent failure is probed on its previous probe's connection.
 */
const MAX_NEW_CONNECTIONS = 100;
/** Even then, a connection ends after this many probes. */
const PROBES_PER_CONNECTION = 30;

let probesPerSecond = 0;

interface Schedule {
  /** Counts the probes that share connections. It starts anywhere, so that these do not all end at once. */
  shared: number;
  /** The target's count of failed attempts at its last probe. */
  failures: number;
  /** Probes in a row that disagree with the target's present state. */
  contrary: number;
  stop(): void;
}

export class HealthChecker implements Resource {
  private readonly schedules = new Map<Target, Schedule>();
  private readonly unwatch: () => void;
  private phase = Math.random() / 10;

  constructor(
    private readonly pool: TargetPool,
    private readonly transport: Transport,
    private readonly events: Reporter,
    private readonly settings: HealthSettings,
  ) {
    let watching = false;
    this.unwatch = pool.watch({
      added: (target) => {
        // One that joins a running pool may still be booting. The selector uses it only if nothing else is left.
        if (watching && target.fitSince !== -Infinity) pool.setUnfit(target, Unfit.Unchecked, true);
        this.add(target);
      },
      removed: (target) => this.remove(target),
    });
    watching = true;
  }

  /** Health results stay on the targets, for the checker that replaces it. */
  close(): void {
    this.unwatch();
    for (const target of this.schedules.keys()) this.remove(target);
    this.transport.close();
  }

  private add(target: Target): void {
    const shared = Math.floor(Math.random() * PROBES_PER_CONNECTION);
    const schedule = { shared, failures: target.failures, contrary: 0, stop() {} };
    probesPerSecond += 1000 / this.settings.interval;
    this.schedules.set(target, schedule);
    this.checkIn(target.unfit & Unfit.Unchecked ? 0 : this.phase * this.settings.interval, target, schedule);
    this.phase = (this.phase + GOLDEN_RATIO) % 1;
  }

  private remove(target: Target): void {
    this.schedules.get(target)?.stop();
    if (this.schedules.delete(target)) probesPerSecond -= 1000 / this.settings.interval;
  }

  private checkIn(delay: number, target: Target, schedule: Schedule): void {
    const timer = backgroundTimeout(() => {
      const startedAt = now();
      const probe = new Probe(
        this.transport,
        target,
        this.settings,
        connectionFor(target, schedule),
        (problem) => {
          // Targets that joined together are spread over the interval from their second probe on.
          const share =
            target.lastCheck === undefined && target.unfit & Unfit.Unchecked ? 1 - Math.random() : 1;
          this.checkIn(Math.max(0, startedAt + share * this.settings.interval - now()), target, schedule);
          this.record(target, schedule, problem);
        },
      );
      schedule.stop = () => probe.cancel();
    }, delay);
    schedule.stop = () => clearTimeout(timer);
  }

  private record(target: Target, schedule: Schedule, problem: string | undefined): void {
    const { healthyThreshold, unhealthyThreshold } = this.settings;
    const passed = problem === undefined;
    target.lastCheck = Date.now();
    target.lastError = problem;
    if (passed) {
      target.unanswered = false;
      this.pool.setUnfit(target, Unfit.Unchecked, false);
    }
    schedule.contrary = passed === target.healthy ? 0 : schedule.contrary + 1;
    if (schedule.contrary < (passed ? healthyThreshold : unhealthyThreshold)) return;
    schedule.contrary = 0;
    this.pool.setUnfit(target, Unfit.Unhealthy, !passed);
    this.events.emit(passed ? 'target-healthy' : 'target-unhealthy', target.url);
  }
}

function connectionFor(target: Target, schedule: Schedule): ProbeConnection {
  const doubted = !target.healthy || target.lastError !== undefined || target.failures !== schedule.failures;
  schedule.failures = target.failures;
  // Rounded, since the sum drifts as targets come and go.
  if (doubted || Math.round(probesPerSecond) <= MAX_NEW_CONNECTIONS) return { reuse: 'none', close: true };
  return { reuse: 'any', close: ++schedule.shared % PROBES_PER_CONNECTION === 0 };
}

/** For when health checks are turned off: nothing would bring an unhealthy target back. */
export function forgetHealth(pool: TargetPool): void {
  for (const target of pool.targets) {
    target.lastCheck = target.lastError = undefined;
    pool.setUnfit(target, Unfit.Unhealthy, false);
    pool.setUnfit(target, Unfit.Unchecked, false);
  }
}
