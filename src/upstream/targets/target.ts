import type { Load } from '../../brokers/broker.js';
import { now } from '../../core/time/alarm.js';
import { roundMs } from '../../core/time/samples.js';
import type { Address } from './address.js';

export type CircuitState = 'closed' | 'open' | 'half-open';

/** Why a target is out of the rotation, as bits. Each has one owner, which knows nothing of the others. */
export const Unfit = { Unhealthy: 1, Circuit: 2, Ejected: 4, Unchecked: 8, Drained: 16 } as const;
export type UnfitReason = (typeof Unfit)[keyof typeof Unfit];

export interface TargetStatus {
  healthy: boolean;
  circuit: CircuitState;
  /** When it was last probed, as an ISO time. */
  lastCheck: string | null;
  /** Why its last probe failed. */
  lastError: string | null;
  ejected: boolean;
  /** Taken out of the rotation by `drain`. */
  drained: boolean;
  weight: number;
  /** Whether it is one of `failover.failoverTargets`. */
  backup: boolean;
  /** Attempts under way, open tunnels included. */
  inFlight: number;
  tunnels: number;
  /** Attempts sent to it. */
  requests: number;
  /** Attempts that ended in a connection error, a time-out, a 5xx or a broken body. */
  failures: number;
  /** A moving average of its time to response headers. */
  latency: number;
  /** Only for a broker: the workers that listen, or `null` if that is not known. */
  workers?: number | null;
  /** Only for a broker: the messages that wait, or `null` if that is not known. */
  depth?: number | null;
}

export const BACKUP_PRIORITY = 1 << 20;

/** One instance of a service, and all that is known about it. It outlives changes of list and of options. */
export class Target {
  weight = 1;
  priority = 0;
  unfit = 0;
  /** When it joined a running pool or came back into it; slow start counts from here. */
  fitSince = -Infinity;
  removed = false;
  /** While it is ejected, the time until which it still takes the requests of its own sessions. */
  sessionsUntil = 0;

  circuit: CircuitState = 'closed';
  lastCheck: number | undefined = undefined;
  lastError: string | undefined = undefined;
  load: Load | undefined = undefined;

  inFlight = 0;
  tunnels = 0;
  requests = 0;
  failures = 0;
  latency = 0;
  /** Its last attempt got no answer, and no probe has passed since. */
  unanswered = false;

  readonly url: string;

  constructor(public address: Address) {
    this.url = address.label;
  }

  get healthy(): boolean {
    return !(this.unfit & Unfit.Unhealthy);
  }

  get drained(): boolean {
    return (this.unfit & Unfit.Drained) !== 0;
  }

  /** Whether it is meant to take traffic, whatever its health. */
  get inService(): boolean {
    return this.weight > 0 && !this.drained;
  }

  /** For display. It also holds where no policy takes a dead target out of the rotation. */
  get down(): boolean {
    return !this.healthy || this.circuit !== 'closed' || this.unanswered;
  }

  /** Out of the rotation only for being slow, which is better for a client than losing its session. */
  get keepsSessions(): boolean {
    return this.unfit === Unfit.Ejected && this.weight > 0 && now() < this.sessionsUntil;
  }

  status(): TargetStatus {
    return {
      healthy: this.healthy,
      circuit: this.circuit,
      lastCheck: this.lastCheck === undefined ? null : new Date(this.lastCheck).toISOString(),
      lastError: this.lastError ?? null,
      ejected: Boolean(this.unfit & Unfit.Ejected),
      drained: this.drained,
      weight: this.weight,
      backup: this.priority === BACKUP_PRIORITY,
      inFlight: this.inFlight,
      tunnels: this.tunnels,
      requests: this.requests,
      failures: this.failures,
      latency: roundMs(this.latency),
      ...(this.address.brokerUrl !== undefined && {
        workers: this.load?.workers ?? null,
        depth: this.load?.depth ?? null,
      }),
    };
  }
}
