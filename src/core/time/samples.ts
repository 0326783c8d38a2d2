/** The last few durations, for quantiles of recent traffic. */
export class Samples {
  private readonly values: number[] = [];
  private next = 0;

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.values.length;
  }

  add(value: number): void {
    this.values[this.next] = value;
    if (++this.next === this.capacity) this.next = 0;
  }

  /** The newest values, at most `count`. */
  latest(count: number): number[] {
    const length = Math.min(count, this.size);
    return Array.from({ length }, (_, index) => this.values.at(this.next - length + index)!);
  }

  static sorted(sets: readonly Samples[]): Float64Array {
    const all = new Float64Array(sets.reduce((total, set) => total + set.size, 0));
    let offset = 0;
    for (const set of sets) {
      all.set(set.values, offset);
      offset += set.size;
    }
    return all.sort();
  }
}

/** By nearest rank; 0 when there are no values. */
export function quantile(sorted: Float64Array, share: number): number {
  return sorted[Math.ceil(share * sorted.length) - 1] ?? 0;
}

/** A duration as it is reported: to a hundredth of a millisecond. */
export const roundMs = (duration: number): number => Math.round(duration * 100) / 100;
