// Reads a registry's counters once a second, so that the page has a past to show from the moment that it opens.
import type { ServiceFigures, TargetFigures } from '../../telemetry/metrics/figures.js';
import { Counters } from '../../core/policy/counters.js';
import { now } from '../../core/time/alarm.js';
import { EventList } from './event-list.js';
import { addTraffic, History, NO_TRAFFIC, type Traffic } from './history.js';
import type { StatusSource } from './source.js';

export const SAMPLE_INTERVAL = 1000;

/** One service, and its totals at the last sample. */
export interface Track {
  readonly record: ServiceFigures;
  readonly history: History;
  traffic: Traffic;
  counters: Counters;
}

const recorders = new WeakMap<StatusSource, Recorder>();

/** One recorder for each registry, however many pages show it. It is garbage-collected with the registry. */
export function recorderOf(source: StatusSource): Recorder {
  let recorder = recorders.get(source);
  if (!recorder) {
    recorders.set(source, (recorder = new Recorder(source)));
    keepSampling(new WeakRef(recorder));
  }
  return recorder;
}

function keepSampling(reference: WeakRef<Recorder>): void {
  const timer = setInterval(() => {
    const recorder = reference.deref();
    if (recorder) recorder.sample();
    else clearInterval(timer);
  }, SAMPLE_INTERVAL).unref();
}

export class Recorder {
  readonly total = new History();
  readonly eventList: EventList;
  sampledAt = now();

  private tracks = new Map<string, Track>();
  private readonly loads = new WeakMap<TargetFigures, { requests: number; failures: number; rate: number }>();
  private readonly downSince = new WeakMap<TargetFigures, number>();

  constructor(readonly source: StatusSource) {
    this.eventList = new EventList(source);
    // What happened before now is not the first second's traffic.
    for (const track of this.services().values()) {
      advance(track);
      for (const target of track.record.targets)
        this.loads.set(target, { requests: target.requests, failures: target.failures, rate: 0 });
    }
  }

  /** The registry's open services. */
  services(): ReadonlyMap<string, Track> {
    const before = this.tracks;
    this.tracks = new Map();
    for (const id of this.source.list()) {
      const record = this.source.figures(id);
      if (!record) continue;
      const known = before.get(id);
      this.tracks.set(
        id,
        known?.record === record
          ? known
          : { record, history: new History(), traffic: NO_TRAFFIC, counters: new Counters() },
      );
    }
    return this.tracks;
  }

  /** Attempts a second, between the last two samples. */
  rateOf(target: TargetFigures): number {
    return this.loads.get(target)?.rate ?? 0;
  }

  /** How long the target's present outage has lasted, or `null`. It counts from the first look that found it down. */
  downFor(target: TargetFigures): number | null {
    if (!target.down) {
      this.downSince.delete(target);
      return null;
    }
    if (!this.downSince.has(target)) this.downSince.set(target, now());
    return now() - this.downSince.get(target)!;
  }

  sample(): void {
    const seconds = (now() - this.sampledAt) / 1000;
    this.sampledAt = now();
    let total = NO_TRAFFIC;
    for (const [id, track] of this.services()) {
      const failing = track.record.targets.filter(
        (target) => target.failures > (this.loads.get(target)?.failures ?? 0),
      );
      this.eventList.addCounted(
        id,
        track.counters,
        track.record.counters,
        failing.map(({ url }) => url),
      );
      const traffic = advance(track);
      track.history.add(traffic, seconds);
      total = addTraffic(total, traffic);
      for (const target of track.record.targets) {
        const { requests, failures } = target;
        const earlier = this.loads.get(target)?.requests ?? 0;
        this.loads.set(target, { requests, failures, rate: (requests - earlier) / seconds });
        this.downFor(target);
      }
    }
    this.total.add(total, seconds);
  }
}

/** Gives the traffic since the last call. */
function advance(track: Track): Traffic {
  const { counters, byStatusClass, totalDuration } = track.record;
  const { errors, cacheHits, cacheMisses } = counters;
  const before = track.traffic;
  const responses = byStatusClass.reduce((sum, count) => sum + count);
  track.traffic = { responses, errors, duration: totalDuration, cacheHits, cacheMisses };
  track.counters = { ...counters };
  return addTraffic(track.traffic, before, -1);
}
