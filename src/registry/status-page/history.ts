// Traffic over the last two minutes, one point a second.
export const HISTORY_POINTS = 120;
/** The figures beside the charts are taken over this many points, so that they hold still enough to be read. */
const RECENT_POINTS = 10;

/** Totals, or what they grew by. */
export interface Traffic {
  responses: number;
  errors: number;
  /** The sum of the responses' durations. */
  duration: number;
  cacheHits: number;
  cacheMisses: number;
}

type Point = Traffic & { seconds: number };

export const NO_TRAFFIC: Traffic = { responses: 0, errors: 0, duration: 0, cacheHits: 0, cacheMisses: 0 };

/** `a + b`, or with a `sign` of -1 `a - b`. */
export function addTraffic(a: Traffic, b: Traffic, sign = 1): Traffic {
  return {
    responses: a.responses + sign * b.responses,
    errors: a.errors + sign * b.errors,
    duration: a.duration + sign * b.duration,
    cacheHits: a.cacheHits + sign * b.cacheHits,
    cacheMisses: a.cacheMisses + sign * b.cacheMisses,
  };
}

/** `null` where there was nothing to measure. */
export interface Chart {
  now: number | null;
  points: (number | null)[];
}

export type Charts = Record<'rate' | 'errors' | 'latency' | 'cache', Chart>;

const ratio = (part: number, whole: number): number | null =>
  whole > 0 ? Math.round((part / whole) * 100) / 100 : null;

export class History {
  private readonly points: Point[] = [];

  add(traffic: Traffic, seconds: number): void {
    if (this.points.push({ ...traffic, seconds }) > HISTORY_POINTS) this.points.shift();
  }

  charts(): Charts {
    const last = this.points.slice(-RECENT_POINTS);
    const recent = {
      ...last.reduce<Traffic>((sum, point) => addTraffic(sum, point), NO_TRAFFIC),
      seconds: last.reduce((sum, { seconds }) => sum + seconds, 0),
    };
    const chart = (read: (point: Point) => number | null): Chart => ({
      now: read(recent),
      points: this.points.map(read),
    });
    return {
      rate: chart(({ responses, seconds }) => ratio(responses, seconds)),
      errors: chart(({ errors, responses }) => ratio(100 * errors, responses)),
      latency: chart(({ duration, responses }) => ratio(duration, responses)),
      cache: chart(({ cacheHits, cacheMisses }) => ratio(100 * cacheHits, cacheHits + cacheMisses)),
    };
  }
}
